services:
  app:
    build: .
    restart: unless-stopped
    ports: ["127.0.0.1::8080"]
    volumes: ["data:/data"]
    healthcheck:
      test: [CMD, wget, -qO, /dev/null, "http://127.0.0.1:8080"]
      interval: 2s

volumes:
  data: { external: true, name: own-app-data }
