"""The paper's two scenarios: one route each, with its benchmarks and Algorithm 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pathskel.analysis.tracking.distance import Distance
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.scores import score
from pathskel.analysis.tracking.spatial_correlation import distance_between
from pathskel.analysis.tracking.tuning import (
    PolicySpec,
    TunedPolicy,
    choose_settings,
    run_with_settings,
    settings_at,
    settings_text,
    tuned_policy,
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
class PaperScenario:
    """A route's role, with the paper's U_max for the paper's length, and its fixed distance."""

    role: str
    length_m: float
    max_updates: int
    fixed_distance_m: float

    def budget(self, length_m: float, policy: str) -> float:
        """U_max in proportion, for a route of another length. Lookahead gets half."""
        share = 0.5 if policy == "lookahead" else 1
        return share * self.max_updates * length_m / self.length_m


SCENARIOS = (PaperScenario("scenario_1", 140, 50, 3), PaperScenario("scenario_2", 200, 52, 4))


def diff_nr(rate_bps: Floats) -> Floats:
    """The paper's eq. (11), (Rate[i+1] - Rate[i]) / Rate[i]; NaN at the end and at a rate of 0."""
    change = np.diff(rate_bps, append=np.nan)
    relative: Floats = np.divide(change, rate_bps, out=change * np.nan, where=rate_bps > 0)
    return relative


def run_scenario(
    scenario: PaperScenario,
    realisation: ChannelRealisation,
    specs: Mapping[str, PolicySpec],
    trained: Sequence[TunedPolicy],
) -> list[TunedPolicy]:
    """Run the benchmarks, and the settings `trained` on other routes, along a scenario's route.

    `skeleton_distance_fitted` has the thresholds that are best on this very route, as the
    paper's seem to be.
    """
    segments = realisation.segments
    length_m = segments.active.sum() * realisation.step_m
    sites = segments.site_id.tolist()
    settings = {
        "every_point": dict.fromkeys(sites, 0.0),
        "fixed_distance": dict.fromkeys(sites, scenario.fixed_distance_m),
        **{tuned.policy: tuned.settings for tuned in trained if tuned.policy in TRAINED},
    }
    policies = []
    for name, known in settings.items():
        used = settings_at(known, sites)
        run = run_with_settings(specs[name], realisation, used)
        policies.append(TunedPolicy(name, scenario.budget(length_m, name), used, run))
    fitted = replace(specs["skeleton_distance"], name="skeleton_distance_fitted")
    runs, budget = fitted.runs(realisation), scenario.budget(length_m, fitted.name)
    if choice := choose_settings(runs, segments, np.ones(len(sites), bool), budget, min_routes=1):
        policies.append(tuned_policy(fitted, runs, segments, choice, budget))
    return policies


def scenario_tables(
    policies: Sequence[TunedPolicy], realisation: ChannelRealisation, distance: Distance
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each policy, and a row for each policy and step."""
    segments = realisation.segments
    reference = next(each.run for each in policies if each.policy == "every_point")
    segment, step = np.nonzero(segments.active)
    best_change = diff_nr(reference.rate_bps[segment, step])
    totals, steps = [], []
    for tuned in policies:
        run, keys = tuned.run, {"scenario": segments.role[0], "policy": tuned.policy}
        change = diff_nr(run.rate_bps[segment, step])
        figures = score(run, reference, segments, np.ones(len(segments.role), bool))
        totals.append(
            {
                **keys,
                "points": len(step),
                "budget": tuned.budget,
                "settings": settings_text(tuned.settings),
                "updates": int(run.updates.sum()),
                "rate_ratio": figures["rate_ratio"],
                "drop_share": figures["drop_share"],
                "largest_diff_nr": pd.Series(change).abs().max(),
                "diff_nr_gap": pd.Series(change - best_change).abs().mean(),
            }
        )
        table = {
            **keys,
            "step": segments.step[segment, step],
            "site_id": segments.site_id[segment],
            "updated": run.updates[segment, step] > 0,
            "rate_bps": run.rate_bps[segment, step],
            "diff_nr": change,
        }
        if tuned.policy == "skeleton_distance":
            sent_at = np.maximum.accumulate((run.updates > 0) * np.arange(step.max() + 1), axis=1)
            held = sent_at[segment, np.maximum(step - 1, 0)]
            table["distance"] = distance_between(realisation, distance, segment, step, held)
            table["threshold"] = [tuned.settings[site] for site in segments.site_id[segment]]
        steps.append(pd.DataFrame(table))
    return pd.DataFrame(totals), pd.concat(steps, ignore_index=True)
