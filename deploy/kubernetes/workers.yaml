# autoscaling.yaml sets the replicas. A shared process namespace gives the solver processes an init that reaps them.
# A pod that is scaled down finishes its runs first, for up to an hour.
apiVersion: apps/v1
kind: Deployment
metadata: {name: clustering}
spec:
  selector:
    matchLabels: {app: clustering}
  template:
    metadata:
      labels: {app: clustering}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        fsGroup: 65534
        seccompProfile: {type: RuntimeDefault}
      shareProcessNamespace: true
      terminationGracePeriodSeconds: 3600
      containers:
        - name: clustering
          image: gridcarve:1.1.0
          command: [gridcarve, serve, clustering]
          envFrom: [{configMapRef: {name: bus}}]
          env: [{name: GRIDCARVE_DRAIN_SECONDS, value: "3570"}]
          readinessProbe:
            exec:
              command: [python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/readyz')"]
            timeoutSeconds: 5
          livenessProbe:
            exec:
              command: [python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/livez')"]
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: bus, mountPath: /credentials/bus, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: bus, secret: {secretName: bus-credentials}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: sizing}
spec:
  selector:
    matchLabels: {app: sizing}
  template:
    metadata:
      labels: {app: sizing}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        fsGroup: 65534
        seccompProfile: {type: RuntimeDefault}
      shareProcessNamespace: true
      terminationGracePeriodSeconds: 3600
      containers:
        - name: sizing
          image: gridcarve:1.1.0
          command: [gridcarve, serve, sizing]
          envFrom: [{configMapRef: {name: bus}}]
          env: [{name: GRIDCARVE_DRAIN_SECONDS, value: "3570"}]
          readinessProbe:
            exec:
              command: [python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/readyz')"]
            timeoutSeconds: 5
          livenessProbe:
            exec:
              command: [python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/livez')"]
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 6Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: bus, mountPath: /credentials/bus, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: bus, secret: {secretName: bus-credentials}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: allocation}
spec:
  selector:
    matchLabels: {app: allocation}
  template:
    metadata:
      labels: {app: allocation}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        fsGroup: 65534
        seccompProfile: {type: RuntimeDefault}
      shareProcessNamespace: true
      terminationGracePeriodSeconds: 3600
      containers:
        - name: allocation
          image: gridcarve:1.1.0
          command: [gridcarve, serve, allocation]
          envFrom: [{configMapRef: {name: bus}}]
          env: [{name: GRIDCARVE_DRAIN_SECONDS, value: "3570"}]
          readinessProbe:
            exec:
              command: [python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/readyz')"]
            timeoutSeconds: 5
          livenessProbe:
            exec:
              command: [python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/livez')"]
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 6Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: bus, mountPath: /credentials/bus, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: bus, secret: {secretName: bus-credentials}}
        - {name: tmp, emptyDir: {}}
