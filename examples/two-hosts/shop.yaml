services:
  web:
    image: nginx:1.29-alpine
    restart: unless-stopped
    environment:
      STAGE: ${STAGE:?}
    depends_on:
      db:
        condition: service_healthy
  db:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: ${DB_PASSWORD:?run dockform secrets edit}
    healthcheck:
      test: [CMD, pg_isready, -U, postgres]
      interval: 1s
      retries: 60
    volumes:
      - two-hosts-db:/var/lib/postgresql/data

volumes:
  two-hosts-db:
    external: true
