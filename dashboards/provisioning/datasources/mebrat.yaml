# Grafana fills in the variables from its own environment.
# For InfluxDB 2 or 3, the password is a token that may read the database.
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
