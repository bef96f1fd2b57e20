name: quick-start
description: Runs the first example from the repository's root
runtime: nodejs
main: examples/quick-start/
