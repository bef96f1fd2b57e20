FROM node:22.20.0-alpine
RUN mkdir /data && chown 1000:1000 /data
USER 1000:1000
ENV NODE_NO_WARNINGS=1
WORKDIR /app
# What changes most often comes last, so that a release sends only this layer.
COPY *.mjs ./
CMD ["node", "server.mjs"]
