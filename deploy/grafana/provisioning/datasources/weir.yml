# Grafana fills in the variables from its environment, which docker-compose.yml sets.
apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData: { timeInterval: 5s }
  - name: InfluxDB
    uid: influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    jsonData: { version: Flux, organization: $INFLUX_ORG, defaultBucket: $INFLUX_BUCKET }
    secureJsonData: { token: $INFLUX_TOKEN }
