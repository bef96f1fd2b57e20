name: shop
description: An app behind the shared Traefik
runtime: nodejs
