"""Dagster assets and the `subs` command. `subs_assets.workspace` is the code location."""
