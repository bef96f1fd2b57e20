identifier: own-app

contexts:
  prod:
    host: ssh://deploy@notes.example.com
    volumes:
      own-app-data: { consistency: stop }

stacks:
  prod/notes:
    project: { name: own-app-notes }
    build_on: local
