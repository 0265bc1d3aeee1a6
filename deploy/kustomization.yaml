# kubectl apply -k deploy, after the steps in docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gridcarve

images:
  # Put your registry's name for the image here.
  - {name: gridcarve, newName: gridcarve}

resources:
  - kubernetes/namespace.yaml
  - kubernetes/network.yaml
  - kubernetes/nats.yaml
  - kubernetes/gateway.yaml
  - kubernetes/workers.yaml
  - kubernetes/prometheus.yaml
  - kubernetes/autoscaling.yaml

configMapGenerator:
  - {name: nats, files: [nats/nats.conf, nats/cluster.conf]}
  - {name: prometheus, files: [prometheus/prometheus.yml, prometheus/alerts.yml]}
