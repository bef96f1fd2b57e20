name: cloud-vm
description: A Hetzner server and the containers on it
runtime: nodejs
