services:
  nginx:
    image: nginx:1.29-alpine
    restart: unless-stopped
    ports:
      - 127.0.0.1:${PORT}:80
    networks:
      - edge
    volumes:
      - site:/usr/share/nginx/html:ro

networks:
  edge:
    name: quick-start-${STAGE:-dev}-edge
    external: true

volumes:
  site:
    name: quick-start-${STAGE:-dev}-site
    external: true
