apiVersion: 1
providers:
  - name: Mebrat
    folder: Mebrat
    type: file
    allowUiUpdates: false
    updateIntervalSeconds: 600
    options:
      path: /etc/grafana/dashboards/mebrat
