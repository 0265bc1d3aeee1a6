# The whole stack on one host: docker compose up --scale sizing=4
# The first start makes its own certificates and token. See docs/deployment.md.
# Docker hands the host's proxy settings to every container, so the health checks bypass them.
name: gridcarve

x-confined: &confined
  user: "65534:65534"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-image: &image
  <<: *confined
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true

x-bus: &bus
  GRIDCARVE_NATS_URL: tls://nats:4222
  GRIDCARVE_NATS_CA: /credentials/bus/ca.crt
  GRIDCARVE_NATS_CERT: /credentials/bus/tls.crt
  GRIDCARVE_NATS_KEY: /credentials/bus/tls.key
  GRIDCARVE_METRICS_PORT: "9464"

x-worker: &worker
  <<: *image
  environment:
    <<: *bus
    # A worker that is stopped or scaled down finishes its runs first, if that is soon.
    GRIDCARVE_DRAIN_SECONDS: "50"
  stop_grace_period: 1m
  volumes: ["bus-credentials:/credentials/bus:ro"]
  networks: [bus]
  depends_on:
    nats: {condition: service_healthy}
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/readyz')"]
    interval: 10s
    # A new container compiles its solver before it is ready.
    start_period: 3m

services:
  credentials:
    <<: *image
    command: [make-credentials, /credentials]
    restart: "no"
    network_mode: none
    volumes:
      - nats-credentials:/credentials/nats
      - bus-credentials:/credentials/bus
      - gateway-credentials:/credentials/gateway
      - client-credentials:/credentials/client
      - grafana-credentials:/credentials/grafana

  nats:
    <<: *image
    command: [nats-server, --config, /etc/nats/nats.conf]
    volumes:
      - ./deploy/nats:/etc/nats:ro
      - nats-credentials:/credentials/nats:ro
      - runs:/data
    networks: [bus]
    depends_on:
      credentials: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8222/healthz')"]
      interval: 5s
      start_period: 1m

  gateway:
    <<: *image
    command: [gridcarve, serve, gateway]
    environment:
      <<: *bus
      GRIDCARVE_HOST: 0.0.0.0
      GRIDCARVE_PORT: "50051"
      GRIDCARVE_TLS_CERT: /credentials/gateway/tls.crt
      GRIDCARVE_TLS_KEY: /credentials/gateway/tls.key
      GRIDCARVE_TOKEN_FILE: /credentials/gateway/token
      # Below max_file_store in nats.conf, so that the runs under way have room to finish.
      GRIDCARVE_MAX_STORE_GB: "40"
      # For the health check.
      SSL_CERT_FILE: /credentials/gateway/ca.crt
    volumes:
      - bus-credentials:/credentials/bus:ro
      - gateway-credentials:/credentials/gateway:ro
    ports: ["127.0.0.1:50051:50051"]
    networks:
      bus:
      default: {aliases: [gateway-metrics]}
    depends_on:
      nats: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('https://localhost:9464/readyz')"]
      interval: 10s
      start_period: 30s

  clustering:
    <<: *worker
    command: [gridcarve, serve, clustering]

  sizing:
    <<: *worker
    command: [gridcarve, serve, sizing]

  allocation:
    <<: *worker
    command: [gridcarve, serve, allocation]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - client-credentials:/credentials/client:ro
      - metrics:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    depends_on:
      credentials: {condition: service_completed_successfully}

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /credentials/grafana/password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      NO_PROXY: prometheus
      no_proxy: prometheus
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/gridcarve.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/gridcarve.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/gridcarve.json:ro
      - grafana-credentials:/credentials/grafana:ro
      - dashboards:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      credentials: {condition: service_completed_successfully}

networks:
  default:
  # NATS and the workers can neither reach nor be reached from outside.
  bus: {internal: true}

volumes:
  runs:
  metrics:
  dashboards:
  nats-credentials:
  bus-credentials:
  gateway-credentials:
  client-credentials:
  grafana-credentials:
