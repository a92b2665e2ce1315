# Point these at your own Kafka and InfluxDB. Passwords go in the Secrets: see docs/deploy.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tremorline
data:
  TREMORLINE_KAFKA: kafka:9092
  TREMORLINE_KAFKA_PARTITIONS: "12"
  TREMORLINE_INFLUX_URL: http://influxdb:8086
  TREMORLINE_INFLUX_BUCKET: tremorline
  TREMORLINE_INFLUX_ORG: tremorline
