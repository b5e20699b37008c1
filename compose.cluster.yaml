# A Gridflock fleet on a NATS cluster of three nodes, with standbys.
#
#   docker compose -f compose.cluster.yaml up
#       starts it, and prints the dashboard's address
#   docker compose -f compose.cluster.yaml exec recorder cat /run/gridflock/token
#       prints the token for the dashboard's buttons
#   docker compose -f compose.cluster.yaml cp recorder:/data/runs .
#       copies the results out
#   CP1_PASSWORD=... docker compose -f compose.cluster.yaml --env-file deploy/gateway.env up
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
  image: ${GRIDFLOCK_IMAGE:-gridflock-cluster}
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
  # The MQTT listener keeps its sessions in JetStream. Were that replicated, no client could connect while
  # it elects a leader, or in a minority. So each node has a store of its own, as a leaf on its loopback.
  entrypoint:
    - bash
    - -euc
    - |
      peer=$$(cat /run/gridflock/peer-password)
      cat > /tmp/node.conf <<END
      server_name: $$0
      listen: "127.0.0.1:4222"
      http: "127.0.0.1:8222"
      max_payload: 33619968
      include "../run/gridflock/users.conf"
      mqtt { port: 1883, js_domain: $$0, stream_replicas: 1 }
      leafnodes {
        listen: "127.0.0.1:7422", no_advertise: true
        authorization { user: peer, password: "$$peer" }
      }
      cluster {
        name: gridflock, port: 6222, no_advertise: true, pool_size: -1, ping_interval: "1s", ping_max: 3
        authorization { user: peer, password: "$$peer" }
        routes: ["nats://peer:$$peer@nats-1:6222", "nats://peer:$$peer@nats-2:6222", "nats://peer:$$peer@nats-3:6222"]
      }
      END
      cat > /tmp/store.conf <<END
      server_name: $$0-store
      listen: "127.0.0.1:4223"
      jetstream { store_dir: /tmp/store, domain: $$0, max_file_store: 256MB }
      leafnodes { remotes: [{ url: "nats://peer:$$peer@127.0.0.1:7422" }] }
      END
      nats-server -c /tmp/node.conf &
      nats-server -c /tmp/store.conf &
      wait -n
  healthcheck:
    # The store has joined its node.
    test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/8222 && printf 'GET /leafz HTTP/1.0\\r\\n\\r\\n' >&3 && grep -q -e -store <&3"]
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
        CREDENTIALS: broker recorder plant gateway operator operator-standby-1 aggregator aggregator-standby-1 station-cs-1 station-cs-2 station-bench evs-cs-1 evs-cs-2 evs-bench admin
    command: "init /secrets --credentials demo ${GRIDFLOCK_OPTIONS:-} --cluster"
    restart: "no"
    network_mode: none
    volumes:
      - credentials-broker:/secrets/broker
      - credentials-recorder:/secrets/recorder
      - credentials-plant:/secrets/plant
      - credentials-gateway:/secrets/gateway
      - credentials-operator:/secrets/operator
      - credentials-operator-standby-1:/secrets/operator-standby-1
      - credentials-aggregator:/secrets/aggregator
      - credentials-aggregator-standby-1:/secrets/aggregator-standby-1
      - credentials-station-cs-1:/secrets/station-cs-1
      - credentials-station-cs-2:/secrets/station-cs-2
      - credentials-station-bench:/secrets/station-bench
      - credentials-evs-cs-1:/secrets/evs-cs-1
      - credentials-evs-cs-2:/secrets/evs-cs-2
      - credentials-evs-bench:/secrets/evs-bench
      - credentials-admin:/secrets/admin

  nats-1:
    <<: [*gridflock, *broker]
    command: [nats-1]
    ports: ["${GRIDFLOCK_BIND:-127.0.0.1}:${GRIDFLOCK_MQTT_PORT:-11883}:1883"]

  nats-2:
    <<: [*gridflock, *broker]
    command: [nats-2]
    ports: ["${GRIDFLOCK_BIND:-127.0.0.1}:${GRIDFLOCK_MQTT_PORT_2:-11884}:1883"]

  nats-3:
    <<: [*gridflock, *broker]
    command: [nats-3]
    ports: ["${GRIDFLOCK_BIND:-127.0.0.1}:${GRIDFLOCK_MQTT_PORT_3:-11885}:1883"]

  recorder:
    <<: *agent
    command: "agent recorder demo ${GRIDFLOCK_OPTIONS:-} --wait=inf --dashboard=0.0.0.0:8050"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: recorder
      GRIDFLOCK_BROKER: mqtt://nats-1,mqtt://nats-2,mqtt://nats-3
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
      nats-1: {condition: service_started}
      nats-2: {condition: service_started}
      nats-3: {condition: service_started}

  plant:
    <<: *agent
    command: "agent plant demo ${GRIDFLOCK_OPTIONS:-} --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: plant
      GRIDFLOCK_BROKER: mqtt://nats-2,mqtt://nats-3,mqtt://nats-1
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
      GRIDFLOCK_BROKER: mqtt://nats-3,mqtt://nats-1,mqtt://nats-2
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
      GRIDFLOCK_BROKER: mqtt://nats-1,mqtt://nats-2,mqtt://nats-3
    volumes:
      - credentials-operator:/run/gridflock:ro

  operator-standby-1:
    <<: *agent
    command: "agent operator demo ${GRIDFLOCK_OPTIONS:-} --rank=1 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: operator-standby-1
      GRIDFLOCK_BROKER: mqtt://nats-2,mqtt://nats-3,mqtt://nats-1
    volumes:
      - credentials-operator-standby-1:/run/gridflock:ro

  aggregator:
    <<: *agent
    command: "agent aggregator demo ${GRIDFLOCK_OPTIONS:-} --name=aggregator --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: aggregator
      GRIDFLOCK_BROKER: mqtt://nats-3,mqtt://nats-1,mqtt://nats-2
    volumes:
      - credentials-aggregator:/run/gridflock:ro

  aggregator-standby-1:
    <<: *agent
    command: "agent aggregator demo ${GRIDFLOCK_OPTIONS:-} --name=aggregator --rank=1 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: aggregator-standby-1
      GRIDFLOCK_BROKER: mqtt://nats-1,mqtt://nats-2,mqtt://nats-3
    volumes:
      - credentials-aggregator-standby-1:/run/gridflock:ro

  station-cs-1:
    <<: *agent
    command: "agent station demo ${GRIDFLOCK_OPTIONS:-} --name=cs-1 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: station-cs-1
      GRIDFLOCK_BROKER: mqtt://nats-2,mqtt://nats-3,mqtt://nats-1
    volumes:
      - credentials-station-cs-1:/run/gridflock:ro

  station-cs-2:
    <<: *agent
    command: "agent station demo ${GRIDFLOCK_OPTIONS:-} --name=cs-2 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: station-cs-2
      GRIDFLOCK_BROKER: mqtt://nats-3,mqtt://nats-1,mqtt://nats-2
    volumes:
      - credentials-station-cs-2:/run/gridflock:ro

  station-bench:
    <<: *agent
    profiles: [gateway]
    command: "agent station demo ${GRIDFLOCK_OPTIONS:-} --name=bench --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: station-bench
      GRIDFLOCK_BROKER: mqtt://nats-1,mqtt://nats-2,mqtt://nats-3
    volumes:
      - credentials-station-bench:/run/gridflock:ro
      - stations:/data

  evs-cs-1:
    <<: *agent
    command: "agent ev demo ${GRIDFLOCK_OPTIONS:-} --name=cs-1 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: evs-cs-1
      GRIDFLOCK_BROKER: mqtt://nats-2,mqtt://nats-3,mqtt://nats-1
    volumes:
      - credentials-evs-cs-1:/run/gridflock:ro

  evs-cs-2:
    <<: *agent
    command: "agent ev demo ${GRIDFLOCK_OPTIONS:-} --name=cs-2 --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: evs-cs-2
      GRIDFLOCK_BROKER: mqtt://nats-3,mqtt://nats-1,mqtt://nats-2
    volumes:
      - credentials-evs-cs-2:/run/gridflock:ro

  evs-bench:
    <<: *agent
    profiles: [gateway]
    command: "agent ev demo ${GRIDFLOCK_OPTIONS:-} --name=bench --wait=inf"
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: evs-bench
      GRIDFLOCK_BROKER: mqtt://nats-1,mqtt://nats-2,mqtt://nats-3
    volumes:
      - credentials-evs-bench:/run/gridflock:ro

  # A person's commands, such as: docker compose -f compose.cluster.yaml run --rm admin fault list
  admin:
    <<: *gridflock
    profiles: [admin]
    environment:
      <<: *environment
      GRIDFLOCK_USERNAME: admin
      GRIDFLOCK_BROKER: mqtt://nats-1,mqtt://nats-2,mqtt://nats-3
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
  credentials-operator-standby-1:
  credentials-aggregator:
  credentials-aggregator-standby-1:
  credentials-station-cs-1:
  credentials-station-cs-2:
  credentials-station-bench:
  credentials-evs-cs-1:
  credentials-evs-cs-2:
  credentials-evs-bench:
  credentials-admin:
