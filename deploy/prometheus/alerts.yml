# Gateways share out counters and histograms, which are summed, and agree on gauges, of which the max is taken.
groups:
  - name: gridcarve
    rules:
      - alert: GridcarveGatewayDown
        expr: absent(up{job="gridcarve"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No gateway answers. Runs under way go on, but none can be submitted or fetched.

      - alert: GridcarveNatsDown
        expr: gridcarve_nats_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The gateway at {{ $labels.instance }} gets no answer from JetStream. Check NATS and its disk.

      - alert: GridcarveNoWorkers
        expr: max by (stage) (gridcarve_workers) == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No {{ $labels.stage }} worker is alive, so runs wait at that stage. Start one.

      - alert: GridcarveBacklog
        expr: max by (stage) (gridcarve_queue_depth) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Runs have been waiting for {{ $labels.stage }} for half an hour. Add workers.

      - alert: GridcarveRunsFailing
        expr: sum(increase(gridcarve_runs_total{outcome="failed"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A stage kept failing and ended a run. See `gridcarve runs list --state failed`.

      - alert: GridcarveTasksRetried
        expr: sum by (stage) (increase(gridcarve_retries_total[15m])) > 3
        labels: {severity: warning}
        annotations:
          summary: Tasks for {{ $labels.stage }} keep losing their worker. Check its log and its memory.

      - alert: GridcarveGatewayErrors
        # Not increase(), which misses the first error, as its series starts at 1.
        expr: |
          sum(gridcarve_rpc_seconds_count{code=~"INTERNAL|UNKNOWN"})
            > (sum(gridcarve_rpc_seconds_count{code=~"INTERNAL|UNKNOWN"} offset 15m) or vector(0))
        labels: {severity: warning}
        annotations:
          summary: Calls are failing inside the gateway. Check its log.

      - alert: GridcarveStoreFilling
        expr: max(gridcarve_store_bytes / gridcarve_store_limit_bytes) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The run store is over 80 % full. Delete runs, set a retention, or raise the limit.
