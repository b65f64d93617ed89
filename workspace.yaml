load_from:
  - python_module: subs_assets.workspace
