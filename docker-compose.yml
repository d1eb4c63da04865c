# The sandbox, a provider's services and two sites, with the demo's story. For trials only: see docs/compose.md.

x-proxy: &proxy
  # The sandbox's entry builds this image.
  image: tim-proxy:local
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  command: [serve, --config, /etc/tim-proxy.toml]
  sysctls:
    net.ipv4.ip_unprivileged_port_start: 443
  # Longer than --drain-timeout.
  stop_grace_period: 35s
  depends_on:
    sandbox: { condition: service_healthy }

# Writes what Synapse needs behind its proxy, and ends.
x-settings: &settings
  image: tim-proxy:local
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  network_mode: none
  healthcheck: { disable: true }
  entrypoint:
    - sh
    - -c
    - tim-proxy synapse-config --config /examples/compose/tim-proxy.toml --merge /examples/compose/synapse.yaml
      > /var/lib/tim-proxy/synapse.yaml
  depends_on:
    sandbox: { condition: service_healthy }

x-synapse: &synapse
  image: ${SYNAPSE_IMAGE:-matrixdotorg/synapse:v1.163.2}
  entrypoint: [python, -m, synapse.app.homeserver]
  # Without capabilities it can read the proxy's CA certificate, but neither the key nor the database beside it.
  cap_drop: [ALL]
  environment:
    SSL_CERT_FILE: /var/lib/tim-proxy/forward-ca.crt
  healthcheck:
    test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/8008"]
    interval: 2s
    start_period: 3m

services:
  sandbox:
    image: tim-proxy:local
    pull_policy: build
    build:
      context: .
      args:
        RUST_IMAGE: ${RUST_IMAGE:-rust:1.95-slim-bookworm}
        RUNTIME_IMAGE: ${RUNTIME_IMAGE:-debian:bookworm-slim}
    read_only: true
    cap_drop: [ALL]
    command: sandbox --listen 0.0.0.0:8470 --sandbox-url http://sandbox:8470 --domain praxis.test --domain klinik.test
      --certify provider.test --kim-ldap-listen 0.0.0.0:8471 --kim-smtp-listen 0.0.0.0:8472 --push-providers
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/8470"]
      interval: 2s
    volumes:
      - sandbox:/var/lib/tim-proxy
    ports: ["127.0.0.1:${SANDBOX_PORT:-8470}:8470"]
    networks: [federation]

  registration:
    <<: *proxy
    command: [registration]
    environment:
      TIM_PROXY_CONFIG: /etc/tim-proxy.toml
      TIM_PROXY_PORTAL_URL: https://localhost:${PORTAL_PORT:-8443}
    volumes:
      - ./examples/compose/registration.toml:/etc/tim-proxy.toml:ro
      - sandbox:/sandbox:ro
      - registration:/var/lib/tim-proxy
    ports: ["127.0.0.1:${PORTAL_PORT:-8443}:8443"]
    networks:
      federation: { aliases: [provider.test] }

  push-gateway:
    <<: *proxy
    command: [push-gateway, --config, /etc/tim-proxy.toml]
    volumes:
      - ./examples/compose/push-gateway.toml:/etc/tim-proxy.toml:ro
      - sandbox:/sandbox:ro
    networks:
      federation: { aliases: [push.provider.test] }

  praxis-proxy:
    <<: *proxy
    environment: &praxis
      TIM_PROXY_SERVER_NAME: praxis.test
      TIM_PROXY_PUBLIC_URL: https://matrix.praxis.test
      TIM_PROXY_TLS_CERT: /sandbox/sites/praxis.test.crt
      TIM_PROXY_TLS_KEY: /sandbox/sites/praxis.test.key
      # Only on the site's own network: whoever reaches this port speaks as the homeserver.
      TIM_PROXY_FORWARD_LISTEN: 10.213.1.130:3128
    volumes:
      - ./examples/compose/tim-proxy.toml:/etc/tim-proxy.toml:ro
      - sandbox:/sandbox:ro
      - praxis-proxy:/var/lib/tim-proxy
    ports: ["127.0.0.1:${PRAXIS_PORT:-8441}:443"]
    networks:
      federation: { aliases: [praxis.test, matrix.praxis.test] }
      praxis: { aliases: [proxy], ipv4_address: 10.213.1.130 }

  praxis-settings:
    <<: *settings
    environment: *praxis
    volumes:
      - ./examples:/examples:ro
      - praxis-proxy:/var/lib/tim-proxy

  praxis-synapse:
    <<: *synapse
    command: -c /examples/compose/synapse.yaml -c /examples/compose/praxis.yaml
      -c /var/lib/tim-proxy/synapse.yaml -c /examples/synapse/trial.yaml
    volumes:
      - ./examples:/examples:ro
      - praxis-proxy:/var/lib/tim-proxy:ro
      - praxis-synapse:/data
    networks:
      praxis: { aliases: [synapse] }
    depends_on:
      praxis-proxy: { condition: service_healthy }
      praxis-settings: { condition: service_completed_successfully }

  klinik-proxy:
    <<: *proxy
    environment: &klinik
      TIM_PROXY_SERVER_NAME: klinik.test
      TIM_PROXY_PUBLIC_URL: https://matrix.klinik.test
      TIM_PROXY_TLS_CERT: /sandbox/sites/klinik.test.crt
      TIM_PROXY_TLS_KEY: /sandbox/sites/klinik.test.key
      TIM_PROXY_FORWARD_LISTEN: 10.213.2.130:3128
    volumes:
      - ./examples/compose/tim-proxy.toml:/etc/tim-proxy.toml:ro
      - sandbox:/sandbox:ro
      - klinik-proxy:/var/lib/tim-proxy
    ports: ["127.0.0.1:${KLINIK_PORT:-8442}:443"]
    networks:
      federation: { aliases: [klinik.test, matrix.klinik.test] }
      klinik: { aliases: [proxy], ipv4_address: 10.213.2.130 }

  klinik-settings:
    <<: *settings
    environment: *klinik
    volumes:
      - ./examples:/examples:ro
      - klinik-proxy:/var/lib/tim-proxy

  klinik-synapse:
    <<: *synapse
    command: -c /examples/compose/synapse.yaml -c /examples/compose/klinik.yaml
      -c /var/lib/tim-proxy/synapse.yaml -c /examples/synapse/trial.yaml
    volumes:
      - ./examples:/examples:ro
      - klinik-proxy:/var/lib/tim-proxy:ro
      - klinik-synapse:/data
    networks:
      klinik: { aliases: [synapse] }
    depends_on:
      klinik-proxy: { condition: service_healthy }
      klinik-settings: { condition: service_completed_successfully }

  story:
    # Any Python from 3.11 on would do. This one is there already.
    image: ${SYNAPSE_IMAGE:-matrixdotorg/synapse:v1.163.2}
    entrypoint: [python, /examples/compose/play.py]
    cap_drop: [ALL]
    healthcheck: { disable: true }
    environment:
      PYTHONPATH: /tests
      PORTAL_PORT: ${PORTAL_PORT:-8443}
      SANDBOX_PORT: ${SANDBOX_PORT:-8470}
    volumes:
      - ./examples:/examples:ro
      - ./tests/harness:/tests/harness:ro
      - sandbox:/sandbox:ro
    networks: [federation]
    depends_on:
      praxis-synapse: { condition: service_healthy }
      klinik-synapse: { condition: service_healthy }
      registration: { condition: service_healthy }
      push-gateway: { condition: service_healthy }

networks:
  federation:
    ipam: { config: [subnet: 10.213.0.0/24] }
  praxis:
    internal: true
    ipam: { config: [subnet: 10.213.1.0/24] }
  klinik:
    internal: true
    ipam: { config: [subnet: 10.213.2.0/24] }

volumes:
  sandbox:
  registration:
  praxis-proxy:
  praxis-synapse:
  klinik-proxy:
  klinik-synapse:
