apiVersion: 1
providers:
  - name: tremorline
    type: file
    options:
      path: /etc/grafana/dashboards
