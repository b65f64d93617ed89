"""Customer and revenue analysis for subscription businesses. The library needs no Dagster."""

from subs_platform.errors import InputError

__version__ = "0.2.0"
__all__ = ["InputError", "__version__"]
