# The servers of docker-compose.yml's `resilience` profile. They keep no data and publish no port.
services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_NODE_ID: 1
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: DIRECT
      # The tests share this container's network. Two listeners send their clients to a port where a test's proxy is.
      KAFKA_LISTENERS: DIRECT://:9092,PROXY0://:9100,PROXY1://:9101,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: DIRECT://127.0.0.1:9092,PROXY0://127.0.0.1:9200,PROXY1://127.0.0.1:9201
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: DIRECT:PLAINTEXT,PROXY0:PLAINTEXT,PROXY1:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      # A century, so that records stamped with the times of old events do not expire.
      KAFKA_LOG_RETENTION_HOURS: 876000
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "127.0.0.1:9092", "--list"]
      interval: 10s
      timeout: 20s
      retries: 12

  influxdb-1:
    image: influxdb:1.8
    healthcheck: &answers
      test: ["CMD", "curl", "--fail", "--silent", "http://127.0.0.1:8086/ping"]
      interval: 5s
      retries: 24

  influxdb-2:
    image: influxdb:2.7
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: weir
      DOCKER_INFLUXDB_INIT_PASSWORD: weir-test-password
      DOCKER_INFLUXDB_INIT_ORG: weir
      DOCKER_INFLUXDB_INIT_BUCKET: default
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: weir-test-token
    healthcheck: *answers

  influxdb-3:
    image: influxdb:3-core
    command:
      - influxdb3
      - serve
      - --node-id=node0
      - --object-store=memory
      - --http-bind=0.0.0.0:8086
      - --wal-flush-interval=50ms
      - --without-auth
    healthcheck: *answers

  # What the tests must know of each.
  client-1:
    environment: { WEIR_TEST_INFLUX_VERSION: 1 }
  client-2:
    environment: { WEIR_TEST_INFLUX_VERSION: 2, WEIR_TEST_INFLUX_ORG: weir, WEIR_TEST_INFLUX_TOKEN: weir-test-token }
  client-3:
    environment: { WEIR_TEST_INFLUX_VERSION: 3 }
