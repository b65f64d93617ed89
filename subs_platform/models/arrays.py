"""Array types, the compiler settings of every kernel, and the `map` that heavy work goes through."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile for a thread pool. Sums may be reordered for speed, but NaN and infinity still propagate."""
    options = {"nogil": True, "cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    return numba.njit(**options)(function)
