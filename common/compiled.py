"""Compiling inner loops, and keeping the compiled code on disk."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """A loop of the analyses. The disk cache watches only its own file, so call none of another."""
    # Sums may be reordered, so that they use vector instructions. NaN and infinity keep their
    # meaning, but `np.isfinite` subtracts its argument from itself, which may be simplified away.
    reordering = {"contract", "reassoc", "nsz"}
    # A call that is left would reach the callee's own code in the run that compiles, and in later
    # runs the copy in the caller's cache, whose sums are in another order.
    return cached(function, error_model="numpy", fastmath=reordering, forceinline=True)


def cached(function: _Function, **options: Any) -> _Function:
    """Compile on first use with numba's `options`, or load what an earlier process compiled."""
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # There is no folder to write a cache to.
        dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)


class _Cache(FunctionCache):
    """numba's disk cache, at which processes take turns.

    numba writes the index before the code, and two that compile for different types at once would
    choose the same file, so that a later run could load the one for the other. It has no public
    hook around one function's cache, which is why pyproject.toml caps its version.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._lock_file = Path(self.cache_path, f"{function.__module__}.{function.__name__}.lock")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._turn():
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, data: Any) -> None:
        with self._turn():
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]

    def _turn(self) -> ExitStack:
        held = ExitStack()
        with suppress(NotImplementedError, OSError):  # Some file systems have no locks.
            held.enter_context(FileLock(self._lock_file).acquire(poll_interval=0.001))
        return held
