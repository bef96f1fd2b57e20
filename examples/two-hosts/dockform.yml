# yaml-language-server: $schema=node_modules/pulumi-dockform/dockform.schema.json
identifier: two-hosts

sops:
  age:
    key_file: age.key

contexts:
  staging:
    host: ssh://deploy@staging.example.com
    volumes:
      two-hosts-db: { final_snapshot: false }
  production:
    host: ssh://deploy@production.example.com
    volumes:
      two-hosts-db: { destroy: false }

deployments:
  staging:
    contexts: [staging]
  production:
    contexts: [production]
