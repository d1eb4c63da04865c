# Both images must be of the same Debian release, because the binary links the system's libssl.
ARG RUST_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev libssl-dev pkg-config \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /build
COPY Cargo.toml Cargo.lock askama.toml ./
COPY src src
COPY scripts scripts
COPY benches benches
COPY tests/requirements.txt tests/
COPY tests/harness tests/harness
# With TUNED=yes it takes twice as long, and the binary needs less CPU: see docs/performance.md.
ARG TUNED=no
RUN case "$TUNED" in \
        no) cargo build --locked --release && mv target/release/tim-proxy . && rm -rf target ;; \
        yes) scripts/build-tuned tim-proxy ;; \
        *) echo "TUNED must be yes or no" >&2; exit 2 ;; \
    esac

FROM ${RUNTIME_IMAGE}
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libssl3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /var/lib/tim-proxy --shell /usr/sbin/nologin tim-proxy \
    && install -d -o tim-proxy -g tim-proxy /var/lib/tim-proxy
COPY --from=build /build/tim-proxy /usr/local/bin/
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENV TIM_PROXY_DATA_DIR=/var/lib/tim-proxy
EXPOSE 8448
HEALTHCHECK --interval=5s --start-period=60s CMD ["tim-proxy", "ready"]
ENTRYPOINT ["tim-proxy"]
CMD ["serve"]
