"""The scores as the tables that the command line, the card and the report show."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from pathskel.dataset.benchmark.predictions import TOP
from pathskel.dataset.benchmark.scores import SIGHTS

HEADS = (
    "Predictor",
    *(f"Top {k} (%)" for k in TOP),
    "Within 1 dB (%)",
    "Mean gap (dB)",
    "95% gap (dB)",
    "Saved (%)",
)
LEGEND = (
    "Top k is how often the best beam is among the first k guesses. The gap is the RSRP that the "
    "first guess loses against the best beam, as a mean and as its 95th percentile. Saved is the "
    "share of measurements that are left out. ± is a 95% interval over the blocks of the splits."
)


class ScoreTable(NamedTuple):
    """One task, city, horizon and kind of link, with a row under `HEADS` for each predictor."""

    title: str
    sight: str
    rows: list[list[str]]


def score_tables(scores: pd.DataFrame) -> Iterator[ScoreTable]:
    """Of what `score` returns. A kind of link that has no examples has no table."""
    if scores.empty:
        return
    for _, group in scores.groupby(["task", "city", "horizon_s"], sort=False):
        rows = group.to_dict("records")
        task, city, horizon_s = (rows[0][key] for key in ("task", "city", "horizon_s"))
        where = f"{task.capitalize()} task in {city}" + f", {horizon_s:g} s ahead" * (horizon_s > 0)
        for sight, links in SIGHTS.items():
            if count := rows[0][f"examples{sight}"]:
                title = f"{where}: {links.lower()}, {count:,} examples"
                yield ScoreTable(title, sight, [_cells(row, sight) for row in rows])


def percent(share: float, half_width: float = math.nan) -> str:
    """A share with its interval, if it has one."""
    if math.isnan(share):
        return "-"
    return f"{100 * share:.1f}" + ("" if math.isnan(half_width) else f" ± {100 * half_width:.1f}")


def _cells(row: dict[Any, Any], sight: str) -> list[str]:
    return [
        row["predictor"],
        *(percent(row[f"top{k}_accuracy{sight}"]) for k in TOP),
        percent(row[f"within_1db_share{sight}"], row[f"within_1db_share{sight}_ci95"]),
        f"{row[f'rsrp_gap_db{sight}']:.2f}",
        f"{row[f'rsrp_gap_p95_db{sight}']:.2f}",
        f"{100 * row['measurements_saved']:.0f}",
    ]
