"""Progress of work that is mostly done in a moment, but takes minutes with large arrays."""

import time
from collections.abc import Callable

from pathskel.common.progress import say

_QUIET_S = 20.0


def remarking(description: str, total: int) -> Callable[[int], None]:
    """A function that advances the work, and says now and then how far it is, in any process."""
    done, said_at = 0, time.monotonic()

    def advance(units: int) -> None:
        nonlocal done, said_at
        done += units
        if time.monotonic() - said_at > _QUIET_S:
            say(f"{description}: {done / total:.0%}")
            said_at = time.monotonic()

    return advance
