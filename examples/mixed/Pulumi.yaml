name: mixed
description: Dockform between other resources
runtime: nodejs
