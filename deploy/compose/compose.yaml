# A simulated village under the real controller, with InfluxDB, Grafana and Mosquitto.
# Run ./make-passwords.sh first. This file is checked against the schema, but has never been run.
name: mebrat

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local
    options: { max-size: 10m, max-file: "3" }

x-mebrat: &mebrat
  <<: *service
  build:
    context: ../..
    dockerfile: deploy/compose/Dockerfile
    args:
      VILLAGE: ${VILLAGE:-menko-toli}
  init: true
  cap_drop: [ALL]
  read_only: true
  tmpfs: [/tmp]

services:
  simulator:
    <<: *mebrat
    command: [mebrat, sim, /etc/mebrat/site.toml]
    # The controller's page: the two share one network.
    ports: ["127.0.0.1:8080:8080"]

  controller:
    <<: *mebrat
    command: [mebrat, run, /etc/mebrat/site.toml, --state-dir, /var/lib/mebrat]
    # Modbus has no passwords, so the simulator listens on loopback only.
    network_mode: service:simulator
    # It waits for no server: what it cannot send, it stores.
    depends_on:
      simulator: { condition: service_started, restart: true }
    environment:
      INFLUX_PASSWORD: ${INFLUX_MEBRAT_PASSWORD:?run make-passwords.sh}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run make-passwords.sh}
      PAGE_TOKEN: ${PAGE_TOKEN:?run make-passwords.sh}
    volumes: ["controller:/var/lib/mebrat"]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, mebrat, status, --json, --state-dir, /var/lib/mebrat]
      interval: 1m
      start_period: 30s

  influxdb:
    <<: *service
    image: influxdb:1.11
    environment:
      INFLUXDB_DB: mebrat
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run make-passwords.sh}
      INFLUXDB_WRITE_USER: mebrat
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUX_MEBRAT_PASSWORD:?run make-passwords.sh}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?run make-passwords.sh}
    volumes: ["influxdb:/var/lib/influxdb"]

  grafana:
    <<: *service
    image: grafana/grafana:12.3.0
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run make-passwords.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_AUTO_UPDATE: "false"
      GF_PLUGINS_DISABLE_PLUGINS: grafana-lokiexplore-app,grafana-pyroscope-app,grafana-exploretraces-app,grafana-metricsdrilldown-app
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/mebrat/mebrat-overview.json
      MEBRAT_INFLUX_URL: http://influxdb:8086
      MEBRAT_INFLUX_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?run make-passwords.sh}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ../../dashboards/provisioning:/etc/grafana/provisioning:ro
      - ../../dashboards/json:/etc/grafana/dashboards/mebrat:ro

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    command: [sh, /mosquitto/start.sh]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run make-passwords.sh}
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - mosquitto:/mosquitto/data
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./start-mosquitto.sh:/mosquitto/start.sh:ro

volumes:
  controller:
  influxdb:
  grafana:
  mosquitto:
