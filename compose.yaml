# A Gridflock fleet on Mosquitto.
#
#   docker compose up
#       starts it, and prints the dashboard's address
#   docker compose exec recorder cat /run/gridflock/token
#       prints the token for the dashboard's buttons
#   docker compose cp recorder:/data/runs .
#       copies the results out
#   CP1_PASSWORD=... docker compose --env-file deploy/gateway.env up
#       adds a charger on the bench to the scenario, and the profile `gateway` that serves it
#
# Written by deploy/generate.py from the template of `gridflock init --compose`. See docs/deployment.md.

x-confined: &confined
  user: "10001:10001"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-gridflock: &gridflock
  <<: *confined
  image: ${GRIDFLOCK_IMAGE:-gridflock-demo}
  pull_policy: never # `setup` builds it

x-environment: &environment
  GRIDFLOCK_PASSWORD_FILE: /run/gridflock/password
  GRIDFLOCK_HEALTH_FILE: /tmp/alive
  GRIDFLOCK_LOG_FORMAT: ${GRIDFLOCK_LOG_FORMAT:-text}

x-agent: &agent
  <<: *gridflock
  restart: unless-stopped
  networks: [fleet]
  # Services stop in the reverse of this order, so the recorder hears their last words.
  depends_on:
    recorder: {condition: service_started}
  healthcheck:
    # An agent makes this file anew each second while it is connected and at work.
    test: [CMD, rm, /tmp/alive]
    interval: 10s
    timeout: 10s
    retries: 3
    start_period: 120s

x-broker: &broker
  restart: unless-stopped
  networks: [fleet, dashboard, equipment]
  depends_on:
    setup: {condition: service_completed_successfully}
  volumes:
    - credentials-broker:/run/gridflock:ro
  entrypoint:
    - sh
    - -euc
    - |
      cat > /tmp/mosquitto.conf <<END
      listener 1883
      allow_anonymous false
      password_file /run/gridflock/passwords
      acl_file /run/gridflock/acl
      max_packet_size 33619968
      set_tcp_nodelay true
      connection_messages false
      END
      exec /usr/sbin/mosquitto -c /tmp/mosquitto.conf
  command: []
  environment:
    XDG_CONFIG_HOME: /run/gridflock # the health check's login
  healthcheck:
    test: [CMD, mosquitto_sub, -t, $$SYS/broker/version, -C, "1", -W, "5"]
    interval: 10s
    timeout: 10s
    retries: 3
    start_period: 30s

services:
  # Makes the credentials that are missing and the broker's permissions, and ends.
  setup:
    <<: *gridflock
    pull_policy: build
    build:
      context: .
      network: ${GRIDFLOCK_BUILD_NETWORK:-default}
      args:
        PYTHON_IMAGE: ${PYTHON_IMAGE:-python:3.11.13-slim-bookworm}
        PIP_INDEX_URL:
        PIP_EXTRA_INDEX_URL:
        PIP_TRUSTED_HOST:
        PIP_FIND_LINKS:
        PIP_NO_INDEX:
        CREDENTIALS: broker recorder plant gateway operator aggregator station-cs-1 station-cs-2 station-bench evs-cs-1 evs-cs-2 evs-bench admin
    command: "init /secrets --credentials demo ${GRIDFLOCK_OPTIONS:-}"
    restart: "no"
    network_mode: none
    volumes:
      - credentials-broker:/secrets/broker
      - credentials-recorder:/secrets/recorder
      - credentials-plant:/secrets/plant
      - credentials-gateway:/secrets/gateway
      - credentials-operator:/secrets/operator
      - credentials-aggregator:/secrets/aggregator
      - credentials-station-cs-1:/secrets/station-cs-1
      - credentials-station-cs-2:/secrets/station-cs-2
      - credentials-station-bench:/secrets/station-bench
      - credentials-evs-cs-1:/secrets/evs-cs-1
      - credentials-evs-cs-2:/secrets/evs-cs-2
      - credentials-evs-bench:/secrets/evs-bench
      - credentials-admin:/secrets/admin

  broker:
    <<: [*confined, *broker]
    image: ${MOSQUITTO_IMAGE:-eclipse-mosquitto:2.0.22}
    ports: ["${GRIDFLOCK_BIND:-127.0.0.1}:${GRIDFLOCK_MQTT_PORT:-11883}:1883"]

  recorder:
    <<: *agent
    command: "agent recorder demo ${GRIDFLOCK_OPTIONS:-} --wait=inf --dashboard=0.0.0.0:8050"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: recorder
      GRIDFLOCK_BROKER: mqtt://broker
      GRIDFLOCK_TOKEN_FILE: /run/gridflock/token
      GRIDFLOCK_WEBHOOK:
      GRIDFLOCK_DASHBOARD_URL: http://127.0.0.1:${GRIDFLOCK_DASHBOARD_PORT:-8050}/
    volumes:
      - credentials-recorder:/run/gridflock:ro
      - results:/data
    ports: ["127.0.0.1:${GRIDFLOCK_DASHBOARD_PORT:-8050}:8050"]
    # The dashboard shows every SOC, so it is on a network that no other agent reaches.
    networks: [dashboard]
    stop_grace_period: 60s # it writes the report as it stops
    depends_on:
      broker: {condition: service_started}

  plant:
    <<: *agent
    command: "agent plant demo ${GRIDFLOCK_OPTIONS:-} --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: plant
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-plant:/run/gridflock:ro
      - plant:/data

  gateway:
    <<: *agent
    profiles: [gateway]
    command: "agent gateway demo ${GRIDFLOCK_OPTIONS:-} --wait=inf --set=gateway.listen=0.0.0.0:9000"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: gateway
      GRIDFLOCK_BROKER: mqtt://broker
      "CP1_PASSWORD":
    volumes:
      - credentials-gateway:/run/gridflock:ro
      - gateway:/data
    ports: ["${GRIDFLOCK_BIND:-127.0.0.1}:${GRIDFLOCK_GATEWAY_PORT:-9000}:9000"]
    networks: [equipment]

  operator:
    <<: *agent
    command: "agent operator demo ${GRIDFLOCK_OPTIONS:-} --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: operator
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-operator:/run/gridflock:ro

  aggregator:
    <<: *agent
    command: "agent aggregator demo ${GRIDFLOCK_OPTIONS:-} --name=aggregator --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: aggregator
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-aggregator:/run/gridflock:ro

  station-cs-1:
    <<: *agent
    command: "agent station demo ${GRIDFLOCK_OPTIONS:-} --name=cs-1 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: station-cs-1
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-station-cs-1:/run/gridflock:ro

  station-cs-2:
    <<: *agent
    command: "agent station demo ${GRIDFLOCK_OPTIONS:-} --name=cs-2 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: station-cs-2
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-station-cs-2:/run/gridflock:ro

  station-bench:
    <<: *agent
    profiles: [gateway]
    command: "agent station demo ${GRIDFLOCK_OPTIONS:-} --name=bench --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: station-bench
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-station-bench:/run/gridflock:ro
      - stations:/data

  evs-cs-1:
    <<: *agent
    command: "agent ev demo ${GRIDFLOCK_OPTIONS:-} --name=cs-1 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: evs-cs-1
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-evs-cs-1:/run/gridflock:ro

  evs-cs-2:
    <<: *agent
    command: "agent ev demo ${GRIDFLOCK_OPTIONS:-} --name=cs-2 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: evs-cs-2
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-evs-cs-2:/run/gridflock:ro

  evs-bench:
    <<: *agent
    profiles: [gateway]
    command: "agent ev demo ${GRIDFLOCK_OPTIONS:-} --name=bench --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: evs-bench
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-evs-bench:/run/gridflock:ro

  # A person's commands, such as: docker compose run --rm admin fault list
  admin:
    <<: *gridflock
    profiles: [admin]
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: admin
      GRIDFLOCK_BROKER: mqtt://broker
    volumes:
      - credentials-admin:/run/gridflock:ro
    networks: [fleet]

networks:
  fleet: {internal: true}
  dashboard:
  equipment:

volumes:
  results:
  plant:
  gateway:
  stations:
  credentials-broker:
  credentials-recorder:
  credentials-plant:
  credentials-gateway:
  credentials-operator:
  credentials-aggregator:
  credentials-station-cs-1:
  credentials-station-cs-2:
  credentials-station-bench:
  credentials-evs-cs-1:
  credentials-evs-cs-2:
  credentials-evs-bench:
  credentials-admin:
