# Any image that has Rust and a C compiler for musl will do as the builder.
ARG BUILDER=rust:1.95-alpine

FROM ${BUILDER} AS build
WORKDIR /src
COPY Cargo.toml Cargo.lock ./
COPY config/openapi.json config/routes.toml config/
COPY src src
RUN target="$(uname -m)-unknown-linux-musl" \
 && cargo build --profile dist --locked --target "$target" \
 && mkdir -p /out/state \
 && cp "target/$target/dist/nadeo-proxy" /out/

# The TLS roots and the DNS resolver are inside the binary.
FROM scratch
COPY --from=build /out/nadeo-proxy /bin/nadeo-proxy
COPY --from=build --chown=65532:65532 /out/state /state
USER 65532:65532
ENV PATH=/bin NADEO_PROXY_LISTEN=0.0.0.0:8420 NADEO_PROXY_STATE_DIR=/state
VOLUME /state
EXPOSE 8420
HEALTHCHECK --interval=5s --timeout=4s --start-period=30s CMD ["/bin/nadeo-proxy", "health"]
ENTRYPOINT ["/bin/nadeo-proxy"]
