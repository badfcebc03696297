"""How many cores to use: those that the system grants, unless the user says otherwise."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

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
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *quotas(Path("/"))])


def quotas(root: Path) -> Iterator[int]:
    """The cores that each of Linux's control groups around this process allows, rounded up.

    A container may see its own group as the top one, so every level is tried.
    """
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text(errors="replace").splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                folder = root / "sys/fs/cgroup" / controllers / level
                with suppress(OSError, ValueError):  # no such level, or "max" for no quota
                    words = " ".join((folder / name).read_text() for name in names).split()
                    quota_us, period_us = map(int, words)
                    if quota_us > 0:
                        yield math.ceil(quota_us / period_us)
