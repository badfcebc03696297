"""Checks of the arguments of public functions and classes, made before any work."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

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
