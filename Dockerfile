# This stage runs on the builder's own architecture and cross-compiles, since compilers are slow under emulation.
FROM --platform=$BUILDPLATFORM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends libclang-dev npm
WORKDIR /source
ARG TARGETARCH
ENV PODTABLE_ROCKSDB=static
# RocksDB takes longest and changes least, so it gets a layer of its own.
COPY Cargo.lock .
COPY scripts/cache scripts/cross scripts/require scripts/rocksdb scripts/
RUN scripts/cross "$TARGETARCH" scripts/rocksdb
COPY . .
RUN scripts/cross "$TARGETARCH" scripts/cargo build --locked --release --package podtable \
  && cp target/*-linux-gnu/release/podtable /podtable

# The same release of Debian, for the same glibc and libstdc++. Nothing runs in this stage, so it needs no emulator.
FROM debian:bookworm-slim
COPY --from=build /podtable /usr/local/bin/podtable
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/podtable"]
