"""The overhead's results in words and in a few figures."""

from typing import Any

import numpy as np
import pandas as pd

from pathskel.analysis.overhead.counts import Experiment, Timeline


def metrics(
    timeline: Timeline, users: pd.DataFrame, tracking: pd.DataFrame | None, experiment: Experiment
) -> dict[str, float]:
    """The few figures by which runs are compared."""
    per_min = timeline.requests.per_window(timeline.users, 60.0, experiment.duration_s)
    model = users["requests_per_min_model"]
    gap = (users["requests_per_min_mean"] / model - 1)[model > 0]
    found = {
        "users": timeline.users,
        "requests_per_min_mean": round(float(per_min.mean()), 2),
        "requests_per_min_std": round(float(per_min.std()), 2),
        "requests_per_min_rx1": round(float(per_min[-1].mean()), 2),
        "largest_gap_to_model": round(float(np.abs(gap.to_numpy()).max(initial=0)), 3),
    }
    if tracking is not None:
        row = _nearest(tracking, timeline.users, experiment.rules.aging_s)
        found["crowd_rate_ratio"] = round(float(row["rate_ratio"]), 4)
    return found


def summary(
    timeline: Timeline, users: pd.DataFrame, tracking: pd.DataFrame | None, experiment: Experiment
) -> dict[str, Any]:
    """`findings`, `figures`, `tables` and `headline`, as the report shows them."""
    figures = metrics(timeline, users, tracking, experiment)
    few, many = users.iloc[0], users.iloc[-1]
    findings = [
        f"With {timeline.users:,} users, keeping the database costs each "
        f"{figures['requests_per_min_mean']:.1f} requests a minute (standard deviation "
        f"{figures['requests_per_min_std']:.1f}); the pedestrian Rx1 gets "
        f"{figures['requests_per_min_rx1']:.1f}.",
        f"The mean is {few['requests_per_min_mean']:.3g} requests a minute with "
        f"{few['users']:,.0f} users and {many['requests_per_min_mean']:.3g} with "
        f"{many['users']:,.0f}. The closed form is within {figures['largest_gap_to_model']:.0%} "
        "of the simulation at every crowd size.",
    ]
    captions = {
        "grid": (
            "The database at the end of the run",
            f"Cells by list, with {timeline.users:,} users, and a close view around Rx1. A cell "
            f"returns to the watch list after {experiment.rules.aging_s:g} s.",
        ),
        "requests_over_time": (
            "C over time",
            f"Requests in the last {experiment.window_s:g} s. Rx1 walks scenario 1 to and fro, "
            "so after it turns it may find its own searches still listed.",
        ),
        "requests_against_users": (
            "C against the number of users",
            "Mean and standard deviation over users and minutes. The closed form takes entries "
            "into a cell as a Poisson process, and leaves out blockage.",
        ),
    }
    if tracking is not None:
        findings += _tracking_findings(tracking, timeline.users, experiment.rules.aging_s)
        captions["rate_against_users"] = (
            "Tracking on the database that the crowd keeps",
            "Test routes among obstacles that come and go, with 95% intervals over routes. The "
            "best rate is that of every_point on exact skeletons. A cell is missing while on the "
            "watch list, and stale if a search would now find other paths.",
        )
    return {
        "findings": findings,
        "figures": [
            {"name": name, "title": title, "caption": caption}
            for name, (title, caption) in captions.items()
        ],
        "headline": {"Requests per user per minute": figures["requests_per_min_mean"]},
        **figures,
    }


def _nearest(tracking: pd.DataFrame, users: int, aging_s: float) -> "pd.Series[Any]":
    """The last policy's row with the crowd and T-aging that are nearest to the given ones."""
    rows = tracking[tracking["policy"] == tracking["policy"].iloc[-1]].dropna(subset="users")
    ratios = rows[["users", "aging_s"]].to_numpy(float) / [users, aging_s]
    nearest = int(np.abs(np.log(ratios)).sum(axis=1).argmin())
    row: pd.Series[Any] = rows.iloc[nearest]
    return row


def _tracking_findings(tracking: pd.DataFrame, users: int, aging_s: float) -> list[str]:
    row = _nearest(tracking, users, aging_s)
    rows = tracking[tracking["policy"] == row["policy"]]
    ideal = rows[rows["users"].isna()].iloc[0]
    kept = rows.dropna(subset="users").sort_values("rate_ratio", kind="stable")
    best = kept.drop_duplicates("users", keep="last").sort_values("users")
    return [
        f"On the database that {row['users']:,} users keep with a T-aging of {row['aging_s']:g} s, "
        f"{row['policy']} gets {row['rate_ratio']:.1%} of the best rate, against "
        f"{ideal['rate_ratio']:.1%} on a complete and current one. The user's cell is missing at "
        f"{row['missing_share']:.0%} of the points and stale at {row['stale_share']:.0%}.",
        "Of the values tried, the T-aging with the highest rate is "
        + ", ".join(
            f"{age:g} s with {count:,} users ({ratio:.1%})"
            for count, age, ratio in best[["users", "aging_s", "rate_ratio"]].itertuples(
                index=False
            )
        )
        + ".",
    ]
