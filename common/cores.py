"""How many cores to use: those that the system grants, unless the user says otherwise."""

import os

from pathskel.common.errors import PathskelError
from pathskel.common.limits import MAX_DIGITS, shown

VARIABLE = "PATHSKEL_CORES"
_MOST = 4096


def count_cores() -> int:
    """PATHSKEL_CORES, or else the cores that this process may run on, within any CPU quota."""
    if given := os.environ.get(VARIABLE, "").strip():
        if not (given.isdecimal() and len(given) <= MAX_DIGITS and 1 <= int(given) <= _MOST):
            raise PathskelError(
                f"{VARIABLE}: {shown(given)} will not do; give a whole number from 1 to {_MOST}, "
                "or unset it to use all cores"
            )
        return int(given)
    import joblib  # A program that only reads datasets may not have it.

    return int(joblib.cpu_count())
