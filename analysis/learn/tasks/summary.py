"""What the report and the metrics say of the tasks."""

from typing import Any

import pandas as pd

from pathskel.analysis.learn.tasks.baselines import NETWORKS
from pathskel.analysis.learn.tasks.settings import HORIZONS
from pathskel.dataset.benchmark.folder import CityTasks
from pathskel.dataset.benchmark.wording import HEADS, LEGEND, percent, score_tables
from pathskel.dataset.splits import SPLITS


def task_summary(scores: pd.DataFrame) -> dict[str, list[Any]]:
    """The findings and the tables that go before those of the position task."""
    tables = [
        {"title": title, "caption": "", "columns": list(HEADS), "rows": rows}
        for title, sight, rows in score_tables(scores)
        if not sight or title.startswith("Spatial")
    ]
    for table in tables[:1]:
        table["caption"] = f"{LEGEND} learn/beam_prediction.csv has every figure."
    return {"findings": [_finding(rows) for rows in _last_horizons(scores)], "tables": tables}


def task_metrics(scores: pd.DataFrame) -> dict[str, object]:
    """The share within 1 dB of each predictor. The temporal task's is at its last horizon."""
    return {
        f"{row['task']}_{name}_within_1db_share": round(row["within_1db_share"], 4)
        for rows in _last_horizons(scores)
        for name, row in rows.items()
    }


def task_notices(tasks: CityTasks) -> list[str]:
    """What a task lacks, or has left out."""
    notices = []
    if not tasks.facts["twin"]:
        notices.append("The tasks have no twin's skeletons, as `tracking.twin.enabled` is false.")
    ahead_m = min(HORIZONS) * tasks.facts["period_s"] * tasks.facts["speed_m_per_s"]
    if (spacing_m := tasks.facts["grid_spacing_m"]) > 2 * ahead_m:
        notices.append(
            f"The temporal task's first horizon is {ahead_m:.2g} m ahead, and so mostly in the "
            f"{spacing_m:g} m cell of the last sweep, with the same paths. Lower "
            "`layout.grid_spacing_m`, or raise `learn.tasks.speed_km_per_h`."
        )
    for task, facts in tasks.facts["tasks"].items():
        counts = {split: facts["examples"][split] for split in SPLITS}
        if empty := [split for split, count in counts.items() if not count]:
            more = " or `learn.tasks.speed_km_per_h`" * (task == "temporal")
            notices.append(
                f"The {task} task has no example in its {' or '.join(empty)} split. Raise "
                f"`map.size_m`, or lower `learn.tasks.gap_m`{more}."
            )
        if unheard := sum(facts["unheard_examples"].values()):
            notices.append(
                f"The {task} task has {sum(counts.values()):,} examples, and leaves out "
                f"{unheard:,} in which every beam is under the noise, or no site is in range."
            )
        if unsampled := sum(facts["unsampled_places"].values()):
            notices.append(
                f"The {task} task is a seeded sample, without {unsampled:,} of its places "
                "(`learn.max_links`)."
            )
    return notices


def _last_horizons(scores: pd.DataFrame) -> list[dict[str, dict[Any, Any]]]:
    """For each task, its rows at the last horizon by predictor."""
    last = {row["task"]: row["horizon_s"] for row in scores.to_dict("records")}
    return [
        {r["predictor"]: r for r in scores.to_dict("records") if (r["task"], r["horizon_s"]) == key}
        for key in last.items()
    ]


def _finding(rows: dict[str, dict[Any, Any]]) -> str:
    def near(name: str) -> str:
        return f"{percent(rows[name]['within_1db_share'], rows[name]['within_1db_share_ci95'])}%"

    first, row = next(iter(rows.items()))
    opening = (
        f"Predicting {row['horizon_s']:g} s ahead, holding the last beam"
        if row["task"] == "temporal"
        else "With a quarter of the beams measured, the best of those"
    )
    told = zip(
        NETWORKS, ("a network's choice", "with the position", "with the twin too"), strict=True
    )
    networks = ", ".join(f"{words} {near(name)}" for name, words in told if name in rows)
    opening += f" is within 1 dB of the best beam on {near(first)} of the test links"
    return f"{opening}; {networks}." if networks else f"{opening}."
