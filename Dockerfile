FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends libclang-dev
WORKDIR /source
# RocksDB takes longest and changes least, so it gets a layer of its own.
COPY Cargo.lock .
COPY scripts scripts
ENV PODTABLE_ROCKSDB=static
RUN scripts/rocksdb
COPY . .
RUN scripts/cargo build --locked --release --package podtable

FROM debian:bookworm-slim
COPY --from=build /source/target/release/podtable /usr/local/bin/podtable
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/podtable"]
