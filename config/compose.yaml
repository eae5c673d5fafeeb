# A bot with nadeo-proxy beside it. Put the account's password in secrets/nadeo_password, readable
# by user 65532, and replace the login, the user agent and the bot's image.
services:
  nadeo-proxy:
    build: ..
    environment:
      NADEO_PROXY_LOGIN: your-login
      NADEO_PROXY_PASSWORD_FILE: /run/secrets/nadeo_password
      NADEO_PROXY_USER_AGENT: my-project / my-name / me@example.org
      # No port is published, so only the services in this file can reach the proxy.
      NADEO_PROXY_TRUST_NETWORK: "true"
    secrets: [nadeo_password]
    volumes: ["nadeo-state:/state"]
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped

  bot:
    image: my-bot
    environment:
      NADEO_URL: http://nadeo-proxy:8420
    depends_on:
      nadeo-proxy:
        condition: service_healthy

secrets:
  nadeo_password:
    file: secrets/nadeo_password

volumes:
  nadeo-state:
