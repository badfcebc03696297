"""Checks of the arrays that the public classes are given."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathskel.common.errors import ArgumentError


def real_array(argument: str, value: object) -> NDArray[Any]:
    """`value` as an array, which must hold real numbers. NaN is one: it marks what is absent."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ArgumentError(argument, "its rows differ in length; pad them with NaN") from None
    if array.dtype.kind not in "biuf":
        raise ArgumentError(argument, f"it holds {array.dtype.name}; give an array of real numbers")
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


def check_type(argument: str, value: object, kind: type, remedy: str) -> None:
    """Refuse anything but an instance of `kind`."""
    if not isinstance(value, kind):
        raise ArgumentError(argument, f"a {type(value).__name__} will not do; {remedy}")
