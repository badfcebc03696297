"""Who is in which cell, and when."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pathskel.analysis.overhead.ragged import row_starts
from pathskel.common.arrays import Bools, Floats, Ints

_BLOCK_VISITS = 100_000


@dataclass(frozen=True)
class Visits:
    """A row for each stay of a user in a cell between `start_s` and `end_s`."""

    user: Ints
    cell: Ints
    enter_s: Floats
    leave_s: Floats
    start_s: float
    end_s: float

    def __getitem__(self, rows: Bools | Ints) -> "Visits":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows  # once for all columns
        user, cell = self.user.take(rows), self.cell.take(rows)
        enter_s, leave_s = self.enter_s.take(rows), self.leave_s.take(rows)
        return Visits(user, cell, enter_s, leave_s, self.start_s, self.end_s)

    def of_users(self, first: int, count: int) -> "Visits":
        """The visits of `count` users from `first` on, who are then numbered from 0."""
        chosen = self[(self.user >= first) & (self.user < first + count)]
        return replace(chosen, user=chosen.user - first)

    def since(self, start_s: float) -> "Visits":
        """The visits from a later start on."""
        chosen = self[self.leave_s > start_s]
        return replace(chosen, enter_s=np.maximum(chosen.enter_s, start_s), start_s=start_s)


def stays(
    user: Ints, cell: Ints, enter_s: Floats, span_s: tuple[float, float], cells: int
) -> Visits:
    """Visits from the times at which users come into cells, given by user and then by time.

    What lies outside the time span or outside the `cells` is left out.
    """
    start_s, end_s = span_s
    moved = (np.diff(user, prepend=-1) != 0) | (np.diff(cell, prepend=-1) != 0)
    user, cell, enter_s = user[moved], cell[moved], enter_s[moved]
    leave_s = np.where(np.diff(user, append=-1) == 0, np.roll(enter_s, -1), end_s)
    enter_s, leave_s = enter_s.clip(start_s, end_s), leave_s.clip(start_s, end_s)
    return Visits(user, cell, enter_s, leave_s, start_s, end_s)[
        (cell < cells) & (leave_s > enter_s)
    ]


def merged(parts: Sequence[Visits]) -> Visits:
    """Visits over one time span as one table, by cell and then by entry, as the database needs.

    They are sorted a block of cells at a time. One sort of them all would outgrow the processor's
    cache, and its time would rise faster than the crowd.
    """
    blocks = 1 + sum(len(part.cell) for part in parts) // _BLOCK_VISITS
    cells = 1 + max(int(part.cell.max(initial=0)) for part in parts)
    shares: list[list[Visits]] = [[] for _ in range(blocks)]
    for part in parts:
        block = (part.cell.astype(int) * blocks // cells).astype(np.uint16)
        order = np.argsort(block, kind="stable")
        for share, rows in zip(
            shares, np.split(order, row_starts(block[order], blocks)[1:-1]), strict=True
        ):
            share.append(part[rows])
    done = []
    while shares:
        visits = _stacked(shares.pop(0))
        # One key sorts several times faster than two.
        done.append(
            visits[np.argsort(visits.cell * (visits.end_s - visits.start_s + 1) + visits.enter_s)]
        )
    return _stacked(done)


def _stacked(parts: Sequence[Visits]) -> Visits:
    user, cell, enter_s, leave_s = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("user", "cell", "enter_s", "leave_s")
    )
    return Visits(user, cell, enter_s, leave_s, parts[0].start_s, parts[0].end_s)
