name: python-db
description: PostgreSQL with a snapshot before each upgrade, deployed by a Python program
runtime:
  name: python
  options: { toolchain: pip, virtualenv: venv }
packages:
  dockform: ../..
