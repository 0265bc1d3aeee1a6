# For KEDA: a worker for each task that waits or runs. While the metrics are missing, the replicas stay as they are.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: clustering}
spec:
  scaleTargetRef: {name: clustering}
  minReplicaCount: 1
  maxReplicaCount: 4
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.gridcarve.svc:9090
        query: max(gridcarve_queue_depth{stage="clustering"} + gridcarve_tasks_running{stage="clustering"})
        threshold: "1"
        ignoreNullValues: "false"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: sizing}
spec:
  scaleTargetRef: {name: sizing}
  minReplicaCount: 1
  maxReplicaCount: 16
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.gridcarve.svc:9090
        query: max(gridcarve_queue_depth{stage="sizing"} + gridcarve_tasks_running{stage="sizing"})
        threshold: "1"
        ignoreNullValues: "false"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: allocation}
spec:
  scaleTargetRef: {name: allocation}
  minReplicaCount: 1
  maxReplicaCount: 16
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.gridcarve.svc:9090
        query: max(gridcarve_queue_depth{stage="allocation"} + gridcarve_tasks_running{stage="allocation"})
        threshold: "1"
        ignoreNullValues: "false"
