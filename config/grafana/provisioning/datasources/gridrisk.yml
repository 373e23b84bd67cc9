# The hosts are the compose file's services. The dashboards find these sources by uid.
apiVersion: 1
datasources:
  - name: gridrisk Prometheus
    uid: gridrisk-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData:
      timeInterval: 5s
  - name: gridrisk PostgreSQL
    uid: gridrisk-postgres
    type: grafana-postgresql-datasource
    url: postgres:5432
    user: grafana
    jsonData:
      database: gridrisk
      sslmode: disable
      postgresVersion: 1500
    secureJsonData:
      password: $READER_PASSWORD
