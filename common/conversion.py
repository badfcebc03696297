"""Turning what a caller passes into arrays and paths, with an error that names the argument."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathskel.common.errors import ArgumentError
from pathskel.common.limits import shown


def as_floats(argument: str, value: object) -> NDArray[np.float64]:
    """A number, or a list or array of them, as an array of its shape. What is masked is NaN."""
    try:
        # NumPy would read None as NaN, and drop an imaginary part.
        if value is not None and not np.iscomplexobj(np.asarray(value)):
            floats = np.asarray(value, np.float64)
            if isinstance(value, np.ma.MaskedArray):
                return np.where(np.ma.getmaskarray(value), np.nan, floats)
            return floats
    except (OverflowError, TypeError, ValueError):
        pass
    raise ArgumentError(
        argument, f"{shown(value)} will not do; give real numbers, in rows of one length"
    )


def as_array(argument: str, value: Any) -> NDArray[Any]:
    """Like `as_floats`, but an array or a pandas object keeps its type, precision and mask."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value
    floats = as_floats(argument, value)
    array: NDArray[Any] = value if hasattr(value, "astype") else floats
    return array


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the arguments' shapes broadcast to. The first that does not fit is refused."""
    common = next(iter(shapes.values()))
    for argument, shape in shapes.items():
        try:
            common = common if shape == common else np.broadcast_shapes(common, shape)
        except ValueError:
            raise ArgumentError(
                argument, f"its shape {shape} does not fit; it should broadcast with {common}"
            ) from None
    return common


def as_pair(
    names: tuple[str, str], first: object, second: object
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Two arguments, such as x and y, broadcast to one shape."""
    one, other = as_floats(names[0], first), as_floats(names[1], second)
    shape = common_shape(**{names[0]: one.shape, names[1]: other.shape})
    return np.broadcast_to(one, shape), np.broadcast_to(other, shape)


def as_path(argument: str, value: object) -> Path:
    """A path given as text or as a path object, with `~` expanded."""
    if not isinstance(value, str | os.PathLike):
        raise ArgumentError(argument, f"{shown(value)} will not do; it should be a path")
    try:
        return Path(value).expanduser()
    except RuntimeError:
        raise ArgumentError(argument, f"{value} names no user's home; correct the path") from None
