"""Turning what a caller passes into arrays and paths, with an error that names the argument."""

import os
import reprlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pathskel.common.errors import ArgumentError


def as_floats(argument: str, value: object) -> NDArray[np.float64]:
    """A number, or a list or array of them, as an array of its shape. What is masked is NaN."""
    try:
        # NumPy would read None as NaN, and drop an imaginary part.
        if value is not None and not np.iscomplexobj(np.asarray(value)):
            floats = np.asarray(value, np.float64)
            if isinstance(value, np.ma.MaskedArray):
                return np.where(np.ma.getmaskarray(value), np.nan, floats)
            return floats
    except (TypeError, ValueError):
        pass
    shown = " ".join(reprlib.repr(value).split())
    raise ArgumentError(argument, f"{shown} will not do; give real numbers, in rows of one length")


def as_pair(
    names: tuple[str, str], first: object, second: object
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Two arguments, such as x and y, broadcast to one shape."""
    arrays = [as_floats(name, value) for name, value in zip(names, (first, second), strict=True)]
    try:
        one, other = np.broadcast_arrays(*arrays)
    except ValueError:
        raise ArgumentError(
            " and ".join(names), "give numbers, as many of one as of the other"
        ) from None
    return one, other


def as_path(argument: str, value: object) -> Path:
    """A path given as text or as a path object, with `~` expanded."""
    if not isinstance(value, str | os.PathLike):
        raise ArgumentError(argument, f"{reprlib.repr(value)} will not do; give a folder's path")
    return Path(value).expanduser()
