# Makes this folder the Pulumi package "dockform". Pulumi starts the file that package.json names as "main".
runtime: nodejs
