# yaml-language-server: $schema=node_modules/pulumi-dockform/dockform.schema.json
identifier: quick-start-${STAGE:-dev}

contexts:
  default:
    networks:
      quick-start-${STAGE:-dev}-edge: {}

stacks:
  default/web:
    project:
      name: quick-start-${STAGE:-dev}-web
    filesets:
      site:
        target_volume: quick-start-${STAGE:-dev}-site
