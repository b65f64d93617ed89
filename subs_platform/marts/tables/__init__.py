"""The marts of each model, as `MARTS` in a module of its name."""
