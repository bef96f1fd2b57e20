# yaml-language-server: $schema=node_modules/pulumi-dockform/dockform.schema.json
identifier: quick-start

contexts:
  default:
    networks:
      quick-start-edge: {}

stacks:
  default/web:
    project:
      name: quick-start-web
    filesets:
      site:
        target_volume: quick-start-site
