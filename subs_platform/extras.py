"""Import a package that comes with one of our extras."""

import importlib
from typing import Any

from subs_platform.errors import InputError


def optional(module: str, extra: str, needed_by: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f"Install subs_platform with its extra {extra}, as in: pip install '.[{extra}]'"
        raise InputError(needed_by, f"this needs the package {module}, which is not installed", remedy) from None
