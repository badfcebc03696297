"""What is wrong, gathered into one line for each file and kind of fault."""

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

_KEYS = ("site_id", "point_id", "rank", "route_id", "osm_id")


class Faults:
    """The faults found so far."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], tuple[int, str]] = {}

    def add(self, file: str, problem: str) -> None:
        """Record a fault of a whole file."""
        self._found[file, problem] = (0, "")

    def add_rows(self, file: str, problem: str, table: pa.Table, wrong: ArrayLike) -> bool:
        """Record the rows of `table` that the mask `wrong` marks, and say if there were any."""
        rows = np.flatnonzero(wrong)
        if len(rows):
            (row,) = table.slice(rows[0], 1).to_pylist()
            keys = ", ".join(f"{key} {row[key]}" for key in _KEYS if row.get(key) is not None)
            count, first = self._found.get((file, problem), (0, keys or f"row {rows[0]}"))
            self._found[file, problem] = (count + len(rows), first)
        return bool(len(rows))

    def lines(self) -> list[str]:
        """Each fault as `file: problem (how many, and where)`."""
        lines = []
        for (file, problem), (count, first) in self._found.items():
            where = {0: "", 1: f" ({first})"}.get(count, f" ({count:,} rows, the first: {first})")
            lines.append(f"{file}: {problem}{where}")
        return lines
