"""A study's results in sentences, small tables and metrics."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from pathskel.analysis.tracking.scoring.scores import costs_at
from pathskel.analysis.tracking.scoring.tradeoff import scored_at, updates_to_keep
from pathskel.analysis.tracking.study.registry import MAIN, STYLES
from pathskel.analysis.tracking.study.study import TrackingStudy

RIVALS = ("fixed_distance", "skeleton_distance")
KEPT_RATE = 0.99
METHOD = (
    "Settings are chosen on training routes and scored on test routes with other draws. Both "
    "walk the same streets, so the 95% intervals speak of this city, not of cities at large."
)
_NAMES = {
    "lookahead": "lookahead",
    "lookahead_timer": "lookahead on a timer",
    "skeleton_distance": "Algorithm 1",
    "fixed_distance": "fixed distance",
    "hindsight": "the best schedule of exact skeletons in hindsight",
}


def metrics(study: TrackingStudy) -> dict[str, float | None]:
    """Test figures at the setup's budget, and the updates that 99% of the rate takes."""
    rows = scored_at(study.tradeoff, study.setup.budget).to_dict("index")
    figures: dict[str, float | None] = {
        "every_point_gbps": round(rows["every_point"]["rate_bps"] / 1e9, 3)
    }
    for policy in MAIN[1:]:
        needed = updates_to_keep(study.tradeoff, policy, KEPT_RATE)
        row = rows.get(policy)
        figures |= {
            f"{policy}_rate_ratio": round(row["rate_ratio"], 4) if row else None,
            f"{policy}_updates": round(row["updates_per_route"], 1) if row else None,
            f"{policy}_updates_for_99": needed and round(needed, 1),
        }
    return figures


def headline(study: TrackingStudy) -> dict[str, float | str]:
    """The columns of the index page."""
    figures = metrics(study)
    columns: dict[str, float | str] = {"Rate (Gbit/s)": figures["every_point_gbps"] or 0}
    for policy in _NAMES:
        if policy in MAIN:
            needed = figures[f"{policy}_updates_for_99"] or "not reached"
            columns[f"Updates for 99%: {_NAMES[policy]}"] = needed
    return columns


def findings(study: TrackingStudy) -> list[str]:
    """Plain sentences, the most important first."""
    table, budget = study.tradeoff, study.setup.budget
    rows = scored_at(table, budget).to_dict("index")
    kept = [
        f"{name} keeps {percent(row['rate_ratio'], row['rate_ratio_ci95'])} with "
        f"{row['updates_per_route']:.1f}"
        for policy, name in _NAMES.items()
        if (row := rows.get(policy)) and policy in MAIN
    ]
    reference = rows["every_point"]
    needs = {name: updates_to_keep(table, policy, KEPT_RATE) for policy, name in _NAMES.items()}
    most = max(study.setup.budgets)
    sentences = [
        f"Updating at every point gives {reference['rate_bps'] / 1e9:.2f} Gbit/s on "
        f"{reference['routes']} test routes of {study.route_length_m:.0f} m. At a budget of "
        f"{budget} updates per route, {', '.join(kept) or 'no policy has a setting'}.",
        "Updates per route for 99% of that rate: "
        + "; ".join(
            f"{name} needs {count:.0f}" if count else f"{name} misses it up to a budget of {most}"
            for name, count in needs.items()
        )
        + ". Lookahead on a timer sends what lookahead sends, but at a fixed distance.",
        *throughput_finding(study),
    ]
    for name, scenario in _by_scenario(study):
        if all(policy in scenario for policy in RIVALS):
            fixed, paper = (scenario[policy] for policy in RIVALS)
            sentences.append(
                f"On the route of the paper's {name}, Algorithm 1 keeps "
                f"{percent(paper['rate_ratio'])} of the rate with {paper['updates']} updates, and "
                f"fixed distance {percent(fixed['rate_ratio'])} with {fixed['updates']}. For both, "
                "the site looks up the exact skeleton of the user's point."
            )
    won, contested = budgets_won(table)
    sentences.append(
        f"Lookahead has a higher rate than both fixed distance and Algorithm 1 at {len(won)} of "
        f"{len(contested)} budgets. They get exact skeletons, and it has only the grid. "
        "Algorithm 1 and lookahead need the user's position at every point."
    )
    if len(study.pairs):
        apart = study.pairs.groupby("kind")[["apart_m", "distance"]].first().to_numpy()
        pairs = " and ".join(f"{d:.2f} for two points {m:.0f} m apart" for m, d in apart)
        sentences.append(f"In the figure of pairs, the skeleton distance is {pairs}.")
    return sentences


def budgets_won(table: pd.DataFrame) -> tuple[list[float], list[float]]:
    """The budgets at which lookahead's test rate is above both rivals', and those compared.

    A budget that one of the three cannot keep to is not compared.
    """
    test = table[table["split"] == "test"].dropna(subset="budget")
    rates = test.pivot(index="budget", columns="policy", values="rate_ratio")
    rates = rates.reindex(columns=["lookahead", *RIVALS]).dropna()
    ahead = rates["lookahead"] > rates[list(RIVALS)].max(axis=1)
    return rates.index[ahead].tolist(), rates.index.tolist()


def throughput_finding(study: TrackingStudy) -> list[str]:
    """Whether fewer updates pay in throughput. Nothing, if lookahead cannot keep the budget."""
    throughput_bps = costs_at(study.efficiency, study.setup.budget)["throughput_bps"]
    if "lookahead" not in throughput_bps:
        return []
    ours, reference = throughput_bps[["lookahead", "every_point"]]
    return [
        f"After the air time of pilots and messages, lookahead carries {ours / 1e9:.2f} Gbit/s and "
        f"updating at every point {reference / 1e9:.2f}, so saving updates gains "
        f"{'some' if ours > reference else 'no'} throughput."
    ]


def skipped_scenarios(study: TrackingStudy) -> list[str]:
    """A sentence for each of the paper's scenarios that was left out."""
    scored = [name for name, _ in _by_scenario(study)]
    return [
        f"The paper's {name} is skipped: the dataset has no fully traced route for it{why}."
        for name, why in (("scenario 1", ""), ("scenario 2", " (it takes two sites)"))
        if name not in scored
    ]


def tables(study: TrackingStudy) -> list[dict[str, object]]:
    """The report's tables."""
    rows = scored_at(study.tradeoff, study.setup.budget).to_dict("index")
    made: list[dict[str, object]] = [
        {
            "title": f"Every policy at a budget of {study.setup.budget} updates per route",
            "caption": "Means over test routes, with 95% intervals. Updates include the first.",
            "section": "tradeoff",
            "columns": ["Policy", "Updates", "Rate kept", "Points under 80%", "Pilots per point"],
            "rows": [
                [
                    STYLES[str(policy)].label,
                    f"{row['updates_per_route']:.1f}",
                    percent(row["rate_ratio"], row["rate_ratio_ci95"]),
                    percent(row["drop_share"]),
                    f"{row['pilots_per_point']:.1f}",
                ]
                for policy, row in rows.items()
                if policy != "optimum"
            ],
        }
    ]
    made += [
        {
            "title": f"The paper's {name}",
            "caption": "One route and one draw. Settings are site:value, and come from the "
            "training routes unless fitted, so the updates may pass the paper's budget. "
            "Lookahead is tuned for half of it.",
            "section": "paper",
            "columns": ["Policy", "Setting", "Updates", "Rate kept", "Points under 80%"],
            "rows": [
                [
                    STYLES[policy].label,
                    "" if policy == "every_point" else row["settings"],
                    row["updates"],
                    percent(row["rate_ratio"]),
                    percent(row["drop_share"]),
                ]
                for policy, row in scenario.items()
            ],
        }
        for name, scenario in _by_scenario(study)
    ]
    return made


def percent(share: float, half_width: float | None = None, digits: int = 1) -> str:
    """`99.1%` or `99.1 ± 0.2%`."""
    if pd.isna(share):
        return "n/a"
    interval = "" if pd.isna(half_width) else f" ± {100 * half_width:.{digits}f}"
    return f"{100 * share:.{digits}f}{interval}%"


def _by_scenario(study: TrackingStudy) -> list[tuple[str, dict[str, dict[Hashable, Any]]]]:
    if study.scenarios.empty:
        return []
    return [
        (str(role).replace("_", " "), {row["policy"]: row for row in rows.to_dict("records")})
        for role, rows in study.scenarios.groupby("scenario")
    ]
