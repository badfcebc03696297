"""Spin locks for kernels, which hold one for some tens of nanoseconds."""

from typing import TYPE_CHECKING, Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pathskel.common.arrays import Ints
from pathskel.raytrace.compiled.jit import inner

if TYPE_CHECKING:

    def _exchange(locks: Ints, index: int, value: int) -> int: ...

else:

    @intrinsic
    def _exchange(_: Any, locks: Any, index: Any, value: Any) -> Any:
        """Store a value and give the old one, in one step that no memory access may pass."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array = context.make_array(locks)(context, builder, arguments[0])
            place = cgutils.get_item_pointer(context, builder, locks, array, [arguments[1]])
            return builder.atomic_rmw("xchg", place, arguments[2], "acq_rel")

        return locks.dtype(locks, types.intp, locks.dtype), generate


@inner
def acquire(locks: Ints, index: int) -> None:
    """Wait until no other thread holds a lock, and take it. A free lock is 0."""
    while _exchange(locks, index, 1):
        pass


@inner
def release(locks: Ints, index: int) -> None:
    """Free a lock."""
    _exchange(locks, index, 0)
