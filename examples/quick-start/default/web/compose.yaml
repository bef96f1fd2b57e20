services:
  nginx:
    image: nginx:1.29-alpine
    restart: unless-stopped
    ports:
      - 127.0.0.1:${PORT}:80
    networks:
      - quick-start-edge
    volumes:
      - quick-start-site:/usr/share/nginx/html:ro

networks:
  quick-start-edge:
    external: true

volumes:
  quick-start-site:
    external: true
