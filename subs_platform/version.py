"""The version, in a module of its own, as the package's `__init__` stands above all others."""

__version__ = "0.5.0"
