"""A study's results as metrics, sentences and tables. `studies.py` says which a study has."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pathskel.analysis.summary import Headline, Parts, Table, mbps, percent
from pathskel.analysis.tracking.scoring.scores import costs_at
from pathskel.analysis.tracking.scoring.tradeoff import updates_to_keep
from pathskel.analysis.tracking.simulation.runs import burst_share
from pathskel.analysis.tracking.study.registry import MAIN, SEARCHING, STYLES
from pathskel.analysis.tracking.study.run import TrackingResults
from pathskel.analysis.tracking.study.sweeps import LABELS

RIVALS = ("fixed_distance", "skeleton_distance")
KEPT_RATE = 0.99
SCORE_COLUMNS = (
    *("Share of the optimum", "Outage", "Fifth percentile (Mbit/s)", "Loss (dB)"),
    *("Throughput (Mbit/s)", "Pilots a step", "Updates"),
)
_SIGHT_TITLES = {"": "all steps", "_los": "with line of sight", "_nlos": "without line of sight"}
_NAMES = {
    "lookahead": "lookahead",
    "lookahead_timer": "lookahead on a timer",
    "skeleton_distance": "Algorithm 1",
    "fixed_distance": "fixed distance",
    "hindsight": "the best schedule of exact skeletons in hindsight",
}


def metrics(results: TrackingResults) -> dict[str, float | None]:
    """The test figures by which runs are compared. Every study has them all."""
    rows = results.at_budget
    figures: dict[str, float | None] = {
        "every_point_gbps": round(rows["every_point"]["rate_bps"] / 1e9, 3)
    }
    for policy in MAIN[1:]:
        needed = updates_to_keep(results.tradeoff, policy, KEPT_RATE)
        row = rows.get(policy)
        figures |= {
            f"{policy}_rate_ratio": round(row["rate_ratio"], 4) if row else None,
            f"{policy}_updates": round(row["updates_per_route"], 1) if row else None,
            f"{policy}_updates_for_99": needed and round(needed, 1),
        }
    figures["database_throughput_gain"] = round(results.database_gain[0], 5)
    for name in SEARCHING:
        figures[f"{name}_optimum_ratio"] = round(rows[name]["optimum_ratio"], 4)
        figures[f"{name}_throughput_gbps"] = round(rows[name]["throughput_bps"] / 1e9, 3)
    return {name: None if pd.isna(value) else value for name, value in figures.items()}


def rate_headline(results: TrackingResults) -> Parts:
    """The rate, and the updates that 99% of it takes."""
    figures = metrics(results)
    yield Headline("Rate (Gbit/s)", figures["every_point_gbps"] or 0)
    for policy, name in _NAMES.items():
        if policy in MAIN:
            needed = figures[f"{policy}_updates_for_99"] or "not reached"
            yield Headline(f"Updates for 99%: {name}", needed)


def rate_findings(results: TrackingResults) -> Parts:
    """How much of the rate each policy keeps with how few updates."""
    table, budget, rows = results.tradeoff, results.setup.budget, results.at_budget
    kept = [
        f"{name} keeps {percent(row['rate_ratio'], row['rate_ratio_ci95'])} with "
        f"{row['updates_per_route']:.1f}"
        for policy, name in _NAMES.items()
        if (row := rows.get(policy)) and policy in MAIN
    ]
    reference = rows["every_point"]
    needs = {name: updates_to_keep(table, policy, KEPT_RATE) for policy, name in _NAMES.items()}
    most = max(results.setup.budgets)
    yield (
        f"Updating at every point gives {reference['rate_bps'] / 1e9:.2f} Gbit/s on "
        f"{reference['routes']} test routes of {results.route_length_m:.0f} m. At a budget of "
        f"{budget} updates per route, {', '.join(kept) or 'no policy has a setting'}."
    )
    yield (
        "Updates per route for 99% of that rate: "
        + "; ".join(
            f"{name} needs {count:.0f}" if count else f"{name} misses it up to a budget of {most}"
            for name, count in needs.items()
        )
        + ". Lookahead on a timer sends what lookahead sends, but at a fixed distance."
    )
    yield from throughput_finding(results)
    for name, scenario in _by_scenario(results):
        if all(policy in scenario for policy in RIVALS):
            fixed, paper = (scenario[policy] for policy in RIVALS)
            yield (
                f"On the route of the paper's {name}, Algorithm 1 keeps "
                f"{percent(paper['rate_ratio'])} of the rate with {paper['updates']} updates, and "
                f"fixed distance {percent(fixed['rate_ratio'])} with {fixed['updates']}. For both, "
                "the site looks up the exact skeleton of the user's point."
            )
    won, contested = budgets_won(table)
    yield (
        f"Lookahead has a higher rate than both fixed distance and Algorithm 1 at {len(won)} of "
        f"{len(contested)} budgets. They get exact skeletons, and it has only the grid. "
        "Algorithm 1 and lookahead need the user's position at every point."
    )
    if len(results.pairs):
        apart = results.pairs.groupby("kind")[["apart_m", "distance"]].first().to_numpy()
        pairs = " and ".join(f"{d:.2f} for two points {m:.0f} m apart" for m, d in apart)
        yield f"In the figure of pairs, the skeleton distance is {pairs}."


def budgets_won(table: pd.DataFrame) -> tuple[list[float], list[float]]:
    """The budgets at which lookahead's test rate is above both rivals', and those compared.

    A budget that one of the three cannot keep to is not compared.
    """
    test = table[table["split"] == "test"].dropna(subset="budget")
    rates = test.pivot(index="budget", columns="policy", values="rate_ratio")
    rates = rates.reindex(columns=["lookahead", *RIVALS]).dropna()
    ahead = rates["lookahead"] > rates[list(RIVALS)].max(axis=1)
    return rates.index[ahead].tolist(), rates.index.tolist()


def throughput_finding(results: TrackingResults) -> Parts:
    """Whether fewer updates pay in throughput. Nothing, if lookahead cannot keep the budget."""
    throughput_bps = costs_at(results.efficiency, results.setup.budget)["throughput_bps"]
    if "lookahead" not in throughput_bps:
        return
    ours, reference = throughput_bps[["lookahead", "every_point"]]
    yield (
        f"After the air time of pilots and messages, lookahead carries {ours / 1e9:.2f} Gbit/s and "
        f"updating at every point {reference / 1e9:.2f}, so saving updates gains "
        f"{'some' if ours > reference else 'no'} throughput."
    )


def skipped_scenarios(results: TrackingResults) -> list[str]:
    """A sentence for each of the paper's scenarios that was left out."""
    scored = [name for name, _ in _by_scenario(results)]
    return [
        f"The paper's {name} is skipped: the dataset has no fully traced route for it{why}."
        for name, why in (("scenario 1", ""), ("scenario 2", " (it takes two sites)"))
        if name not in scored
    ]


def rate_tables(results: TrackingResults) -> Parts:
    """Every policy at the budget, and on the route of each scenario."""
    yield Table(
        title=f"Every policy at a budget of {results.setup.budget} updates per route",
        caption="Means over test routes, with 95% intervals. Updates include the first.",
        section="tradeoff",
        columns=["Policy", "Updates", "Rate kept", "Points under 80%", "Pilots per point"],
        rows=[
            [
                STYLES[str(policy)].label,
                f"{row['updates_per_route']:.1f}",
                percent(row["rate_ratio"], row["rate_ratio_ci95"]),
                percent(row["drop_share"]),
                f"{row['pilots_per_point']:.1f}",
            ]
            for policy, row in results.at_budget.items()
            if policy != "optimum"
        ],
    )
    for name, scenario in _by_scenario(results):
        yield Table(
            title=f"The paper's {name}",
            caption="One route and one draw. Settings are site:value, and come from the "
            "training routes unless fitted, so the updates may pass the paper's budget. "
            "Lookahead is tuned for half of it.",
            section="paper",
            columns=["Policy", "Setting", "Updates", "Rate kept", "Points under 80%"],
            rows=[
                [
                    STYLES[policy].label,
                    "" if policy == "every_point" else row["settings"],
                    row["updates"],
                    percent(row["rate_ratio"]),
                    percent(row["drop_share"]),
                ]
                for policy, row in scenario.items()
            ],
        )


def _by_scenario(results: TrackingResults) -> list[tuple[str, dict[str, dict[Hashable, Any]]]]:
    if results.scenarios.empty:
        return []
    return [
        (str(role).replace("_", " "), {row["policy"]: row for row in rows.to_dict("records")})
        for role, rows in results.scenarios.groupby("scenario")
    ]


def worth_findings(results: TrackingResults) -> Parts:
    """What the database adds to a search, and how near the optimum that comes."""
    rows = results.at_budget
    ours, alone, nr, sweep = (rows[name] for name in SEARCHING if name != "kalman")
    (gain, half_width), conditions = results.database_gain, results.setup.conditions
    if np.isnan(gain):
        verdict = "has no throughput to add to"
    elif abs(gain) > half_width:
        verdict = f"{'adds' if gain > 0 else 'costs'} {_fine(abs(gain), half_width)} of throughput"
    else:
        verdict = f"changes throughput by no more than chance does ({_fine(gain, half_width)})"
    in_outage = rows["optimum"]["outage_share"] > 0.05
    yield (
        f"Against the same search without it, the database {verdict}, and takes the fifth "
        f"percentile of the rate from {mbps(alone['rate_p5_bps'])} to "
        f"{mbps(ours['rate_p5_bps'], ours['rate_p5_bps_ci95'])} Mbit/s."
        + (" Both of those are in outage, as is the optimum's." if in_outage else "")
    )
    yield (
        f"Closed loop has {percent(ours['optimum_ratio'], ours['optimum_ratio_ci95'])} of the "
        f"optimum on the true channel, with {ours['pilots_per_point']:.1f} pilots a step and "
        f"{ours['updates_per_route']:.1f} updates in {results.route_length_m:.0f} m. A full sweep "
        f"has {percent(sweep['optimum_ratio'])} with {sweep['pilots_per_point']:.0f} pilots"
        + (
            f", and lookahead, which trusts the database, {percent(trusting['optimum_ratio'])}."
            if (trusting := rows.get("lookahead"))
            else "."
        )
    )
    yield (
        f"After every pilot and message, closed loop carries {mbps(ours['throughput_bps'])} "
        f"Mbit/s, and 5G NR's procedure {mbps(nr['throughput_bps'])} with a fifth "
        f"percentile of {mbps(nr['rate_p5_bps'], nr['rate_p5_bps_ci95'])}. Route by route, closed "
        f"loop's lead is {_fine(*results.lead_over_nr)}. "
        + (
            f"Every policy loses the same {percent(burst_share(conditions))} of the air time to "
            "the sites' synchronisation signals, and may listen to them."
            if conditions.rules.bursts_are_free
            else "The paper's model has no synchronisation signals, so NR alone pays for its own."
        )
    )


def route_finding(results: TrackingResults) -> Parts:
    """What the test routes are like, and where the database is from."""
    ours, optimum = (results.at_budget[name] for name in ("closed_loop", "optimum"))
    yield (
        f"Of the test routes' steps, {percent(ours['los_share'])} have a line of sight, and "
        f"{percent(optimum['outage_share'])} are in outage whatever the beams. A route "
        f"has {ours['handovers_per_route']:.1f} handovers. The database comes from "
        f"{'a twin of the city' if results.twin else 'the true city'}."
    )


def method_finding(_: TrackingResults) -> Parts:
    """What the intervals mean."""
    yield (
        "Settings are chosen on training routes and scored on test routes with other draws. Both "
        "walk the same streets, so the 95% intervals speak of this city, not of cities at large."
    )


def worth_headline(results: TrackingResults) -> Parts:
    """The gains in throughput, and three shares of the optimum."""
    yield Headline("Throughput that the database adds", _fine(*results.database_gain))
    yield Headline("Throughput over NR's", _fine(*results.lead_over_nr))
    for name in ("closed_loop", "lookahead", "nr_procedure"):
        if row := results.at_budget.get(name):
            label = f"Share of the optimum: {STYLES[name].label}"
            yield Headline(label, percent(row["optimum_ratio"]))


def optimum_tables(results: TrackingResults) -> Parts:
    """Every policy against the optimum, with and without a line of sight."""
    rows = sorted(results.at_budget.items(), key=lambda item: -item[1]["throughput_bps"])
    for sight, title in _SIGHT_TITLES.items():
        yield Table(
            title=f"Against the optimum: {title}",
            caption=f"Test routes, with 95% intervals, at a budget of {results.setup.budget} "
            "updates. Pilots and updates are means over all steps.",
            section="tradeoff",
            columns=["Policy", *SCORE_COLUMNS],
            rows=[[STYLES[str(name)].label, *score_cells(row, sight)] for name, row in rows],
        )


def imperfection_costs(results: TrackingResults) -> Parts:
    """The sweep of the imperfections, if it was run."""
    if results.sweeps.empty:
        return
    shares = results.sweeps.pivot(index="value", columns="policy", values="optimum_ratio")
    shares = shares.loc[list(LABELS), results.sweeps["policy"].unique()]
    yield Table(
        title="What each imperfection costs",
        caption="The share of the optimum on test routes, with one at a time."
        + ("" if results.twin else " There is no twin, so the true city stands in."),
        section="robustness",
        columns=["Imperfection", *(STYLES[name].label for name in shares.columns)],
        rows=[[LABELS[str(name)], *map(percent, row)] for name, row in shares.iterrows()],
    )


def score_cells(row: dict[Hashable, Any], sight: str = "", digits: int = 1) -> list[str]:
    """A row of the trade-off table as text, for the `SCORE_COLUMNS`."""
    loss_db = row[f"loss_db{sight}"]
    return [
        percent(row[f"optimum_ratio{sight}"], row[f"optimum_ratio{sight}_ci95"], digits),
        percent(row[f"outage_share{sight}"]),
        mbps(row[f"rate_p5_bps{sight}"], row[f"rate_p5_bps{sight}_ci95"]),
        "n/a" if np.isnan(loss_db) else f"{loss_db:.1f}",
        mbps(row[f"throughput_bps{sight}"]),
        f"{row['pilots_per_point']:.1f}",
        f"{row['updates_per_route']:.1f}",
    ]


def _fine(share: float, half_width: float) -> str:
    return percent(share, half_width, digits=2)
