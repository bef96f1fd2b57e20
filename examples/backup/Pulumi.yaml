name: backup
description: Snapshots, and a restore on a new host
runtime: nodejs
