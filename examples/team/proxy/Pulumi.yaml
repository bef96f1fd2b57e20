name: proxy
description: One Traefik for all the apps on a host
runtime: nodejs
