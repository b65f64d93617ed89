"""`kernel` for functions that create no array.

Numba counts references to each array at every call, with atomic instructions. In this model's inner loops that
took three quarters of the time, so these variants turn it off.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from subs_platform.estimation.arrays import kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])


def in_place(function: _Function) -> _Function:
    compiled: Any = kernel(function)
    compiled.targetoptions["_nrt"] = False
    compiled.targetoptions["fastmath"] = {*compiled.targetoptions["fastmath"], "arcp"}  # divide once for a loop
    return compiled


def inlined(function: _Function) -> _Function:
    compiled: Any = in_place(function)
    compiled.targetoptions["forceinline"] = True
    return compiled
