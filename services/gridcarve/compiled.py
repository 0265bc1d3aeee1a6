"""How this package compiles its inner loops."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The GIL is released, so heartbeats and other threads go on."""
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # no folder that the cache may be written to
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
