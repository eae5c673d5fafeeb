# An existing tool in its own image, with its Nadeo traffic sent through the proxy.
#
# Alone: give the container the account's settings, and a volume for NADEO_PROXY_STATE_DIR that
# the image's USER can write.
# Against a sidecar: give it only NADEO_PROXY_LISTEN=nadeo-proxy:8420, the service's name and port.
ARG BOT=my-bot
ARG PROXY=nadeo-proxy

FROM ${PROXY} AS proxy

FROM ${BOT}
COPY --from=proxy /bin/nadeo-proxy /opt/nadeo-proxy/nadeo-proxy
ENV PATH=/opt/nadeo-proxy:$PATH NADEO_PROXY_STATE_DIR=/state
ENTRYPOINT ["nadeo-proxy", "exec", "--"]
# A new ENTRYPOINT clears the image's CMD, so the tool's command goes here.
CMD ["node", "bot.js"]
