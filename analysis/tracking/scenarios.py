"""The paper's two scenarios: one route each, with its benchmarks and Algorithm 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pathskel.analysis.tracking.bench import Bench
from pathskel.analysis.tracking.distance import Distance
from pathskel.analysis.tracking.likeness import distance_between
from pathskel.analysis.tracking.scores import reference_run, score
from pathskel.analysis.tracking.tuning import (
    Contender,
    OperatingPoint,
    choose_settings,
    operating_point,
    run_with_settings,
    settings_text,
)
from pathskel.common.arrays import Floats

TRAINED = (
    "skeleton_distance",
    "skeleton_distance_literal",
    "skeleton_distance_pilots",
    "skeleton_distance_database",
    "lookahead",
)


@dataclass(frozen=True)
class Scenario:
    """A route's role, with the paper's U_max for the paper's length, and its fixed distance."""

    role: str
    length_m: float
    max_updates: int
    fixed_distance_m: float

    def budget(self, length_m: float, policy: str) -> float:
        """U_max in proportion, for a route of another length. Lookahead gets half."""
        share = 0.5 if policy == "lookahead" else 1
        return share * self.max_updates * length_m / self.length_m


SCENARIOS = (Scenario("scenario_1", 140, 50, 3), Scenario("scenario_2", 200, 52, 4))


def diff_nr(rate_bps: Floats) -> Floats:
    """The paper's (Rate[i+1] - Rate[i]) / Rate[i]. NaN at the last point and where Rate[i] is 0."""
    change = np.diff(rate_bps, append=np.nan)
    relative: Floats = np.divide(change, rate_bps, out=change * np.nan, where=rate_bps > 0)
    return relative


def run_scenario(
    scenario: Scenario,
    bench: Bench,
    contenders: Mapping[str, Contender],
    trained: Sequence[OperatingPoint],
    spacing_m: float,
) -> list[OperatingPoint]:
    """Walk the bench's one route with the benchmarks and with settings `trained` on other routes.

    `skeleton_distance_fitted` has the thresholds that are best on this very route, as the
    paper's seem to be.
    """
    walks = bench.walks
    length_m = walks.active.sum() * spacing_m
    sites = walks.site_id.tolist()
    settings = {
        "every_point": dict.fromkeys(sites, 0.0),
        "fixed_distance": dict.fromkeys(sites, scenario.fixed_distance_m),
        **{point.policy: point.settings for point in trained if point.policy in TRAINED},
    }
    points = []
    for name, known in settings.items():
        used = {site: known.get(site, next(iter(known.values()))) for site in sites}
        run = run_with_settings(contenders[name], bench, used)
        points.append(OperatingPoint(name, scenario.budget(length_m, name), used, run))
    fitted = replace(contenders["skeleton_distance"], name="skeleton_distance_fitted")
    runs, budget = fitted.runs(bench), scenario.budget(length_m, fitted.name)
    if choice := choose_settings(runs, walks, np.ones(len(sites), bool), budget, min_routes=1):
        points.append(operating_point(fitted, runs, walks, choice, budget))
    return points


def scenario_tables(
    points: Sequence[OperatingPoint], bench: Bench, distance: Distance
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each policy, and a row for each policy and step."""
    walks, reference = bench.walks, reference_run(bench)
    walk, step = np.nonzero(walks.active)
    best_change = diff_nr(reference.rate_bps[walk, step])
    totals, steps = [], []
    for point in points:
        run, keys = point.run, {"scenario": walks.role[0], "policy": point.policy}
        change = diff_nr(run.rate_bps[walk, step])
        figures = score(run, reference, walks, np.ones(len(walks.role), bool))
        totals.append(
            {
                **keys,
                "points": len(step),
                "budget": point.budget,
                "settings": settings_text(point.settings),
                "updates": int(run.updates.sum()),
                "rate_ratio": figures["rate_ratio"],
                "drop_share": figures["drop_share"],
                "largest_diff_nr": pd.Series(change).abs().max(),
                "diff_nr_gap": pd.Series(change - best_change).abs().mean(),
            }
        )
        table = {
            **keys,
            "step": walks.step[walk, step],
            "site_id": walks.site_id[walk],
            "updated": run.updates[walk, step] > 0,
            "rate_bps": run.rate_bps[walk, step],
            "diff_nr": change,
        }
        if point.policy == "skeleton_distance":
            sent_at = np.maximum.accumulate((run.updates > 0) * np.arange(step.max() + 1), axis=1)
            held = sent_at[walk, np.maximum(step - 1, 0)]
            table["distance"] = distance_between(bench, distance, walk, step, held)
            table["threshold"] = [point.settings[site] for site in walks.site_id[walk]]
        steps.append(pd.DataFrame(table))
    return pd.DataFrame(totals), pd.concat(steps, ignore_index=True)
