# Weir with all that it needs, to try on one machine: `docker compose up`.
# The dashboard is at http://localhost:3000, Weir's status page at :9464, and the alerts at :9090/alerts.
# The points appear at http://localhost:8086 (user weir, password weir-password), in the bucket "video".
# These credentials are public, so every port is published on loopback alone.
name: weir

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_NODE_ID: 1
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NUM_PARTITIONS: 3
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "kafka:19092", "--list"]
      interval: 10s
      timeout: 20s
      retries: 12

  topic:
    image: apache/kafka:4.1.1
    entrypoint: ["/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "kafka:19092"]
    command: ["--create", "--if-not-exists", "--topic", "playback"]
    depends_on:
      kafka: { condition: service_healthy }

  influxdb:
    image: influxdb:2.7
    ports: ["127.0.0.1:8086:8086"]
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: weir
      DOCKER_INFLUXDB_INIT_PASSWORD: weir-password
      DOCKER_INFLUXDB_INIT_ORG: &org acme
      DOCKER_INFLUXDB_INIT_BUCKET: &bucket video
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: &token weir-local-token
    volumes: ["influxdb:/var/lib/influxdb2", "influxdb-config:/etc/influxdb2"]
    healthcheck:
      test: ["CMD", "influx", "ping"]
      interval: 5s
      retries: 24

  weir:
    build: .
    ports: ["127.0.0.1:9464:9464"]
    environment:
      KAFKA_BROKERS: kafka:19092
      KAFKA_TOPICS: playback
      KAFKA_GROUP_ID: viewers
      INFLUX_URL: http://influxdb:8086
      INFLUX_ORG: *org
      INFLUX_BUCKET: *bucket
      INFLUX_TOKEN: *token
      TIME_FIELD: time
      QUERIES_FILE: /etc/weir/dashboard.sql
      # A short grace, so that the first points come within about a minute.
      WINDOW_GRACE: 5s
    volumes: ["./examples/dashboard.sql:/etc/weir/dashboard.sql:ro"]
    read_only: true
    restart: unless-stopped
    # Longer than SHUTDOWN_TIMEOUT, so that the last checkpoint is taken.
    stop_grace_period: 30s
    depends_on:
      topic: { condition: service_completed_successfully }
      influxdb: { condition: service_healthy }

  feed:
    build: .
    entrypoint: ["node", "/app/feed.js"]
    environment:
      KAFKA_BROKERS: kafka:19092
      KAFKA_TOPIC: playback
    volumes: ["./deploy/compose/feed.js:/app/feed.js:ro"]
    healthcheck: { disable: true }
    restart: unless-stopped
    depends_on:
      topic: { condition: service_completed_successfully }

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      INFLUX_ORG: *org
      INFLUX_BUCKET: *bucket
      INFLUX_TOKEN: *token
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/weir.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus, influxdb]

  # The fault suite: `docker compose --profile resilience run --rm tests`. INFLUXDB=1, 2 or 3 chooses the server.
  tests:
    profiles: [resilience]
    extends: { file: test/stack/compose.yml, service: "client-${INFLUXDB:-2}" }
    build: { context: ., target: test }
    init: true
    network_mode: service:tests-kafka
    environment:
      WEIR_TEST_KAFKA_BROKERS: 127.0.0.1:9092
      WEIR_TEST_KAFKA_PROXY_PORTS: 9200:9100,9201:9101
      WEIR_TEST_INFLUX_URL: http://tests-influxdb:8086
    volumes: ["./src:/app/src:ro", "./test:/app/test:ro", "./vitest.config.ts:/app/vitest.config.ts:ro"]
    depends_on:
      tests-kafka: { condition: service_healthy }
      tests-influxdb: { condition: service_healthy }

  tests-kafka:
    profiles: [resilience]
    extends: { file: test/stack/compose.yml, service: kafka }

  tests-influxdb:
    profiles: [resilience]
    extends: { file: test/stack/compose.yml, service: "influxdb-${INFLUXDB:-2}" }

volumes:
  kafka:
  influxdb:
  influxdb-config:
