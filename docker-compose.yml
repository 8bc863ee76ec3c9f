# Kafka, Redis, two workers and the console on one machine. See docs/deployment.md.
# The secret and the tokens come from the file .env beside this one.
name: repstream

x-settings: &settings
  REPSTREAM_BROKER: kafka:19092
  REPSTREAM_REDIS: redis://redis:6379
  REPSTREAM_PRESET: ${REPSTREAM_PRESET:-earned}  # data stored under other scoring settings needs a rebuild first
  REPSTREAM_ITEMS:  # these two are passed on only if .env sets them
  REPSTREAM_ASPECTS:
  REPSTREAM_SECRET: ${REPSTREAM_SECRET:?put a long random text in .env, and keep it}

x-repstream: &repstream
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_healthy}

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://0.0.0.0:9092,INTERNAL://0.0.0.0:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LOG_RETENTION_MS: "-1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      start_period: 60s

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    # A cache that refills by itself needs no disk.
    command: [redis-server, --save, "", --maxmemory-policy, noeviction]
    ports: ["127.0.0.1:6379:6379"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  worker:
    <<: *repstream
    command: [worker]
    deploy:
      replicas: 2
    stop_grace_period: 60s
    environment:
      <<: *settings
      REPSTREAM_METRICS_ADDRESS: 0.0.0.0:9464
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/readyz', timeout=5)
      interval: 10s
      start_period: 5m

  console:
    <<: *repstream
    command: [console, --host, 0.0.0.0, --port, "8080"]
    ports: ["127.0.0.1:8080:8080"]
    environment:
      <<: *settings
      REPSTREAM_READ_TOKEN: ${REPSTREAM_READ_TOKEN:-}
      REPSTREAM_WRITE_TOKEN: ${REPSTREAM_WRITE_TOKEN:-}
      REPSTREAM_MODERATOR_TOKENS: ${REPSTREAM_MODERATOR_TOKENS:-}
      REPSTREAM_RIGHTS: ${REPSTREAM_RIGHTS:-}
      REPSTREAM_PROXY_HEADER: ${REPSTREAM_PROXY_HEADER:-}
      REPSTREAM_PROXY_SECRET: ${REPSTREAM_PROXY_SECRET:-}
      REPSTREAM_PATH_PREFIX: ${REPSTREAM_PATH_PREFIX:-}
      REPSTREAM_CORS_ORIGINS: ${REPSTREAM_CORS_ORIGINS:-}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/healthz', timeout=5)
      interval: 10s
      start_period: 1m

  # Holds the ratings with strong evidence against them: docker compose --profile automod up
  automod:
    <<: *repstream
    profiles: [automod]
    command: [automod]
    depends_on:
      worker: {condition: service_healthy} # it takes its scale from the workers
    environment:
      <<: *settings
      REPSTREAM_METRICS_ADDRESS: 0.0.0.0:9464
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/metrics', timeout=5)
      interval: 10s
      start_period: 1m

  # Reads the topics that ./bridge.toml names: docker compose --profile bridge up
  bridge:
    <<: *repstream
    profiles: [bridge]
    command: [bridge, /etc/repstream/bridge.toml]
    tmpfs: []
    volumes:
      - bridge-scratch:/tmp # a long history is sorted here, so it must be a disk
      - type: bind
        source: ./bridge.toml
        target: /etc/repstream/bridge.toml
        read_only: true
    depends_on:
      worker: {condition: service_healthy} # it takes its scale from the workers
    environment:
      <<: *settings
      REPSTREAM_METRICS_ADDRESS: 0.0.0.0:9464
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/metrics', timeout=5)
      interval: 10s
      start_period: 1m

volumes:
  kafka:
  bridge-scratch:
