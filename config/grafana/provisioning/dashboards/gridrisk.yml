apiVersion: 1
providers:
  - name: gridrisk
    folder: gridrisk
    type: file
    options:
      path: /etc/grafana/dashboards
