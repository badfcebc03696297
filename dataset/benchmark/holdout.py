"""Keeping a held-out city's ground out of the rows that the other cities give to learn from.

Loading examples takes only NumPy, pandas and Arrow, so other packages are imported where needed.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from pathskel.dataset.read.dataset import load


def off_ground(rows: pa.Table, own: Path, held_out: Path, margin_m: float = 0.0) -> pa.Table:
    """The rows whose `point_id` in the dataset `own` is outside the window of the one `held_out`.

    They also keep `margin_m` from it.
    """
    from pyproj import Transformer

    dataset, other = load(own), load(held_out)
    points = dataset.points.iloc[rows["point_id"].to_numpy()]
    there = Transformer.from_crs(dataset.manifest["crs"], other.manifest["crs"], always_xy=True)
    place_m = there.transform(points["x_m"].tolist(), points["y_m"].tolist())
    return rows.filter(~(np.abs(place_m) <= other.grid.size_m / 2 + margin_m).all(axis=0))


def say_left_out(rows: str, left_out: Mapping[str, int]) -> None:
    """Tell how many rows of each city were left out, if any were."""
    if counts := [f"{count:,} of {other}" for other, count in left_out.items() if count]:
        from pathskel.common.progress import say

        say(f"Left out, as {rows}: {', '.join(counts)}.")
