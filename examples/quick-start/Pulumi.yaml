name: quick-start
description: A web page, served from a fileset
runtime: nodejs
