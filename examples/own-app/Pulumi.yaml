name: own-app
description: An app that is built on this machine, and shipped over SSH
runtime: nodejs
