"""What the database is worth, and the scores against the optimum, in sentences and tables."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pathskel.analysis.tracking.scoring.tradeoff import scored_at
from pathskel.analysis.tracking.simulation.runs import burst_share
from pathskel.analysis.tracking.study.findings import percent
from pathskel.analysis.tracking.study.imperfections import LABELS
from pathskel.analysis.tracking.study.registry import SEARCHING, STYLES
from pathskel.analysis.tracking.study.study import TrackingStudy

SCORE_COLUMNS = (
    *("Share of the optimum", "Outage", "Fifth percentile (Mbit/s)", "Loss (dB)"),
    *("Throughput (Mbit/s)", "Pilots a step", "Updates"),
)
_SIGHT_TITLES = {"": "all steps", "_los": "with line of sight", "_nlos": "without line of sight"}


def worth_findings(study: TrackingStudy) -> list[str]:
    """Plain sentences, the most important first."""
    rows = _rows(study)
    ours, alone, nr, sweep = (rows[name] for name in SEARCHING if name != "kalman")
    (gain, half_width), conditions = study.database_gain, study.setup.conditions
    if np.isnan(gain):
        verdict = "has no throughput to add to"
    elif abs(gain) > half_width:
        verdict = f"{'adds' if gain > 0 else 'costs'} {_fine(abs(gain), half_width)} of throughput"
    else:
        verdict = f"changes throughput by no more than chance does ({_fine(gain, half_width)})"
    sentences = [
        f"Against the same search without it, the database {verdict}, and takes the fifth "
        f"percentile of the rate from {_mbps(alone['rate_p5_bps'])} to "
        f"{_mbps(ours['rate_p5_bps'], ours['rate_p5_bps_ci95'])} Mbit/s.",
        f"Closed loop has {percent(ours['optimum_ratio'], ours['optimum_ratio_ci95'])} of the "
        f"optimum on the true channel, with {ours['pilots_per_point']:.1f} pilots a step and "
        f"{ours['updates_per_route']:.1f} updates in {study.route_length_m:.0f} m. A full sweep "
        f"has {percent(sweep['optimum_ratio'])} with {sweep['pilots_per_point']:.0f} pilots"
        + (
            f", and lookahead, which trusts the database, {percent(trusting['optimum_ratio'])}."
            if (trusting := rows.get("lookahead"))
            else "."
        ),
        f"After every pilot and message, closed loop carries {_mbps(ours['throughput_bps'])} "
        f"Mbit/s, and 5G NR's procedure {_mbps(nr['throughput_bps'])} with a fifth "
        f"percentile of {_mbps(nr['rate_p5_bps'], nr['rate_p5_bps_ci95'])}. Route by route, closed "
        f"loop's lead is {_fine(*study.lead_over_nr)}. "
        + (
            f"Every policy loses the same {percent(burst_share(conditions))} of the air time to "
            "the sites' synchronisation signals, and may listen to them."
            if conditions.realistic
            else "The paper's model has no synchronisation signals, so NR alone pays for its own."
        ),
    ]
    if conditions.realistic:
        sentences.append(
            f"Of the test routes' steps, {percent(ours['los_share'])} have a line of sight, and "
            f"{percent(rows['optimum']['outage_share'])} are in outage whatever the beams. A route "
            f"has {ours['handovers_per_route']:.1f} handovers. The database comes from "
            f"{'a twin of the city' if study.has_twin else 'the true city'}."
        )
    if rows["optimum"]["outage_share"] > 0.05:
        sentences[0] += " Both of those are in outage, as is the optimum's."
    return sentences


def worth_metrics(study: TrackingStudy) -> dict[str, float | None]:
    """Test figures of the policies that steer by their pilots."""
    rows, (gain, _) = _rows(study), study.database_gain
    figures = {"database_throughput_gain": round(gain, 5)}
    for name in SEARCHING:
        figures[f"{name}_optimum_ratio"] = round(rows[name]["optimum_ratio"], 4)
        figures[f"{name}_throughput_gbps"] = round(rows[name]["throughput_bps"] / 1e9, 3)
    return {name: None if np.isnan(value) else value for name, value in figures.items()}


def worth_headline(study: TrackingStudy) -> dict[str, str]:
    """The columns of the index page."""
    rows = _rows(study)
    gains = {
        "Throughput that the database adds": _fine(*study.database_gain),
        "Throughput over NR's": _fine(*study.lead_over_nr),
    }
    return gains | {
        f"Share of the optimum: {STYLES[name].label}": percent(rows[name]["optimum_ratio"])
        for name in ("closed_loop", "lookahead", "nr_procedure")
        if name in rows
    }


def worth_tables(study: TrackingStudy) -> list[dict[str, object]]:
    """The report's tables."""
    rows = sorted(_rows(study).items(), key=lambda item: -item[1]["throughput_bps"])
    made: list[dict[str, object]] = [
        {
            "title": f"Against the optimum: {title}",
            "caption": f"Test routes, with 95% intervals, at a budget of {study.setup.budget} "
            "updates. Pilots and updates are means over all steps.",
            "section": "tradeoff",
            "columns": ["Policy", *SCORE_COLUMNS],
            "rows": [[STYLES[str(name)].label, *score_cells(row, sight)] for name, row in rows],
        }
        for sight, title in _SIGHT_TITLES.items()
    ]
    if study.setup.conditions.realistic and len(study.sweeps):
        shares = study.sweeps.pivot(index="value", columns="policy", values="optimum_ratio")
        shares = shares.loc[list(LABELS), study.sweeps["policy"].unique()]
        made.append(
            {
                "title": "What each imperfection costs",
                "caption": "The share of the optimum on test routes, with one at a time."
                + ("" if study.has_twin else " There is no twin, so the true city stands in."),
                "section": "robustness",
                "columns": ["Imperfection", *(STYLES[name].label for name in shares.columns)],
                "rows": [
                    [LABELS[str(name)], *map(percent, row)] for name, row in shares.iterrows()
                ],
            }
        )
    return made


def score_cells(row: dict[Hashable, Any], sight: str = "", digits: int = 1) -> list[str]:
    """A row of the trade-off table as text, for the `SCORE_COLUMNS`."""
    loss_db = row[f"loss_db{sight}"]
    return [
        percent(row[f"optimum_ratio{sight}"], row[f"optimum_ratio{sight}_ci95"], digits),
        percent(row[f"outage_share{sight}"]),
        _mbps(row[f"rate_p5_bps{sight}"], row[f"rate_p5_bps{sight}_ci95"]),
        "n/a" if np.isnan(loss_db) else f"{loss_db:.1f}",
        _mbps(row[f"throughput_bps{sight}"]),
        f"{row['pilots_per_point']:.1f}",
        f"{row['updates_per_route']:.1f}",
    ]


def _rows(study: TrackingStudy) -> dict[Hashable, dict[Hashable, Any]]:
    return scored_at(study.tradeoff, study.setup.budget).to_dict("index")


def _mbps(rate_bps: float, half_width: float = np.nan) -> str:
    """Whole numbers, but for a rate in outage."""
    if np.isnan(rate_bps):
        return "n/a"
    form = ",.0f" if rate_bps >= 1e7 else ".2f"
    interval = "" if np.isnan(half_width) else f" ± {half_width / 1e6:{form}}"
    return f"{rate_bps / 1e6:{form}}{interval}"


def _fine(share: float, half_width: float) -> str:
    return percent(share, half_width, digits=2)
