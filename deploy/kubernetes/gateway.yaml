apiVersion: apps/v1
kind: Deployment
metadata: {name: gateway}
spec:
  replicas: 2
  selector:
    matchLabels: {app: gateway}
  template:
    metadata:
      labels: {app: gateway}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        fsGroup: 65534
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app: gateway}}
      containers:
        - name: gateway
          image: gridcarve:1.1.0
          command: [gridcarve, serve, gateway]
          envFrom: [{configMapRef: {name: bus}}]
          env:
            - {name: GRIDCARVE_HOST, value: 0.0.0.0}
            - {name: GRIDCARVE_PORT, value: "50051"}
            - {name: GRIDCARVE_TLS_CERT, value: /credentials/gateway/tls.crt}
            - {name: GRIDCARVE_TLS_KEY, value: /credentials/gateway/tls.key}
            - {name: GRIDCARVE_TOKEN_FILE, value: /credentials/gateway/token}
            # Below max_file_store in nats.conf, so that the runs under way have room to finish.
            - {name: GRIDCARVE_MAX_STORE_GB, value: "40"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          readinessProbe:
            httpGet: {scheme: HTTPS, port: metrics, path: /readyz}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {scheme: HTTPS, port: metrics, path: /livez}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 4Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: bus, mountPath: /credentials/bus, readOnly: true}
            - {name: gateway, mountPath: /credentials/gateway, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: bus, secret: {secretName: bus-credentials}}
        - {name: gateway, secret: {secretName: gateway-credentials}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata: {name: gateway}
spec:
  selector: {app: gateway}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
# Names every gateway to Prometheus, even one that has lost NATS.
apiVersion: v1
kind: Service
metadata: {name: gateway-metrics}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: gateway}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
