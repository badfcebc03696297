"""Checking and converting the arguments of public functions and classes, before any work."""

import math
import os
from collections.abc import Collection
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathskel.common.errors import ArgumentError
from pathskel.common.limits import shown


def check_number(
    argument: str,
    value: object,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
    whole: bool = False,
) -> None:
    """Refuse anything but a finite number within the bounds. `whole` admits 8 and 8.0, not 8.5."""
    scalar = _scalar(value)
    if isinstance(scalar, Real) and not isinstance(scalar, bool):
        try:
            number = float(scalar)
        except OverflowError:
            number = math.inf
        within = math.isfinite(number) and at_least <= number <= at_most and number > above
        if within and (number.is_integer() or not whole):
            return
    bounds = {"at least": at_least, "above": above, "at most": at_most}
    limits = [f"{words} {bound:g}" for words, bound in bounds.items() if math.isfinite(bound)]
    wanted = "a whole number" if whole else "a finite number"
    if limits:
        wanted += f" that is {' and '.join(limits)}"
    raise ArgumentError(argument, f"{shown(value)} will not do; it should be {wanted}")


def check_choice(argument: str, value: object, choices: Collection[object]) -> None:
    """Refuse anything but one of the choices."""
    if not isinstance(scalar := _scalar(value), str | Real) or scalar not in tuple(choices):
        wanted = " or ".join(map(repr, choices))
        raise ArgumentError(argument, f"{shown(value)} will not do; it should be {wanted}")


def check_type(argument: str, value: object, kind: type, remedy: str) -> None:
    """Refuse anything but an instance of `kind`."""
    if not isinstance(value, kind):
        raise ArgumentError(argument, f"a {type(value).__name__} will not do; {remedy}")


def _scalar(value: Any) -> object:
    """The plain value of a NumPy scalar, or of an array without axes such as `np.load` gives."""
    return value.item() if getattr(value, "shape", None) == () else value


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
