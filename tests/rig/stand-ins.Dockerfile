FROM busybox:latest AS nginx
RUN mkdir -p /usr/share/nginx/html && echo stand-in > /usr/share/nginx/html/index.html
STOPSIGNAL SIGKILL
CMD ["httpd", "-f", "-p", "80", "-h", "/usr/share/nginx/html"]

FROM busybox:latest AS postgres
RUN printf '#!/bin/sh\ntest -f /var/lib/postgresql/data/PG_VERSION\n' > /bin/pg_isready && chmod +x /bin/pg_isready
STOPSIGNAL SIGKILL
CMD ["sh", "-c", ": ${POSTGRES_PASSWORD:?} && echo 17 > /var/lib/postgresql/data/PG_VERSION && exec sleep 86400"]
