name: many-sites
description: Stacks made in a loop
runtime: nodejs
