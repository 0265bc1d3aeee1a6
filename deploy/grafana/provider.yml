apiVersion: 1
providers:
  - {name: gridcarve, type: file, options: {path: /etc/grafana/dashboards}}
