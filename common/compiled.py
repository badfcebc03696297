"""How the analyses' inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their meaning,
# but `np.isfinite` subtracts its argument from itself, which may be simplified away.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def compiled(function: _Function) -> _Function:
    """Compile on first use. The disk cache watches only its own file, so call none of another."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # There is no folder to write a cache to.
        return cast(_Function, numba.njit(**_OPTIONS)(function))
