# Grafana fills in the variables from its own environment.
apiVersion: 1
datasources:
  - name: Mebrat
    uid: mebrat-influxdb
    type: influxdb
    access: proxy
    url: $MEBRAT_INFLUX_URL
    user: grafana
    jsonData:
      version: InfluxQL
      dbName: mebrat
      httpMode: POST
    secureJsonData:
      password: $MEBRAT_INFLUX_PASSWORD
    editable: false
