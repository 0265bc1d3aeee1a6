apiVersion: v1
kind: Namespace
metadata:
  name: gridcarve
  labels: {pod-security.kubernetes.io/enforce: restricted}
---
# What every service needs to reach NATS.
apiVersion: v1
kind: ConfigMap
metadata: {name: bus}
data:
  GRIDCARVE_NATS_URL: tls://nats-0.nats:4222,tls://nats-1.nats:4222,tls://nats-2.nats:4222
  GRIDCARVE_NATS_REPLICAS: "3"
  GRIDCARVE_NATS_CA: /credentials/bus/ca.crt
  GRIDCARVE_NATS_CERT: /credentials/bus/tls.crt
  GRIDCARVE_NATS_KEY: /credentials/bus/tls.key
  GRIDCARVE_METRICS_PORT: "9464"
