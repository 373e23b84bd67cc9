# The whole stack on one machine; see docs/alerting.md. Ports are published on loopback only.
name: gridrisk

x-service: &service
  restart: unless-stopped

services:
  gridrisk:
    <<: *service
    build: {context: .., dockerfile: config/compose/Dockerfile}
    environment:
      GRIDRISK_CASE: ${CASE:-rts79}
      GRIDRISK_BROKER: mqtt://mosquitto:1883
      GRIDRISK_BROKER_USERNAME: gridrisk
      GRIDRISK_BROKER_PASSWORD_FILE: /run/secrets/mqtt_password
      GRIDRISK_DB: postgresql://gridrisk@postgres/gridrisk
      GRIDRISK_DB_PASSWORD_FILE: /run/secrets/db_password
      GRIDRISK_HTTP: 0.0.0.0:8750
      GRIDRISK_HTTP_TOKEN_FILE: /run/secrets/http_token
      GRIDRISK_STATE_DIR: /var/lib/gridrisk/state
    secrets: [mqtt_password, db_password, http_token]
    volumes: ["gridrisk:/var/lib/gridrisk"]
    ports: ["127.0.0.1:8750:8750"]
    depends_on:
      mosquitto: {condition: service_started}
      postgres: {condition: service_healthy}

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    command:
      - sh
      - -ec
      - |
        rm -f /tmp/passwords
        mosquitto_passwd -c -b /tmp/passwords gridrisk "$$(cat /run/secrets/mqtt_password)"
        chown mosquitto:mosquitto /tmp/passwords
        exec mosquitto -c /etc/mosquitto.conf
    secrets: [mqtt_password]
    volumes: ["./compose/mosquitto.conf:/etc/mosquitto.conf:ro", "mosquitto:/mosquitto/data"]
    ports: ["127.0.0.1:1883:1883"]

  postgres:
    <<: *service
    image: postgres:15
    environment:
      POSTGRES_USER: gridrisk
      POSTGRES_PASSWORD_FILE: /run/secrets/db_password
      READER_PASSWORD: ${READER_PASSWORD:?set it in .env}
    secrets: [db_password]
    volumes:
      - ./compose/reader.sql:/docker-entrypoint-initdb.d/reader.sql:ro
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, gridrisk]
      interval: 5s
      retries: 12

  prometheus:
    <<: *service
    image: prom/prometheus:v2.53.0
    secrets: [http_token]
    volumes:
      - ./compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.27.0
    volumes:
      - ./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    <<: *service
    image: grafana/grafana:11.2.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      READER_PASSWORD: ${READER_PASSWORD:?set it in .env}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  mqtt_password: {environment: MQTT_PASSWORD}
  db_password: {environment: DB_PASSWORD}
  http_token: {environment: HTTP_TOKEN}

volumes: {gridrisk: {}, mosquitto: {}, postgres: {}, prometheus: {}, alertmanager: {}, grafana: {}}
