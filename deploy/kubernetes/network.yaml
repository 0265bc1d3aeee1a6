apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: closed}
spec:
  podSelector: {}
  policyTypes: [Ingress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: nats}
spec:
  podSelector: {matchLabels: {app: nats}}
  ingress:
    - ports: [{port: clients}]
      from:
        - podSelector:
            matchExpressions: [{key: app, operator: In, values: [gateway, clustering, sizing, allocation]}]
    - ports: [{port: routes}]
      from: [{podSelector: {matchLabels: {app: nats}}}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: gateway}
spec:
  podSelector: {matchLabels: {app: gateway}}
  ingress:
    - ports: [{port: grpc}]
    - ports: [{port: metrics}]
      from: [{podSelector: {matchLabels: {app: prometheus}}}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: prometheus}
spec:
  podSelector: {matchLabels: {app: prometheus}}
  ingress:
    - ports: [{port: http}]
      from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: keda}}}]
