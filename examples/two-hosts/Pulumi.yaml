name: two-hosts
description: Staging and production, with SOPS
runtime: nodejs
