name: yaml-site
description: A web page, deployed by a Pulumi YAML program
runtime: yaml
packages:
  dockform: ../..

config:
  backend: { type: string, default: docker }
  greeting: { type: string, default: Hello from YAML }

variables:
  name: yaml-${pulumi.stack}

resources:
  site:
    type: dockform:Dockform
    properties:
      backend: ${backend}
      manifest:
        identifier: ${name}
        contexts:
          default: {}
        stacks:
          default/web:
            project:
              name: ${name}
            filesets:
              pages:
                targetVolume: ${name}-pages
                content:
                  index.html: <h1>${greeting}</h1>
            compose:
              services:
                nginx:
                  image: nginx:1.29-alpine
                  restart: unless-stopped
                  ports: ["127.0.0.1::80"]
                  volumes: ["pages:/usr/share/nginx/html:ro"]
              volumes:
                pages:
                  external: true
                  name: ${name}-pages

outputs:
  url: http://127.0.0.1:${site.ports["default/web/nginx:80"]}
