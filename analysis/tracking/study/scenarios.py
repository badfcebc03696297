"""The paper's two scenarios: one route each, with its benchmarks and Algorithm 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pathskel.analysis.channel.radio import ends_of
from pathskel.analysis.tracking.scoring.scores import score
from pathskel.analysis.tracking.scoring.tuning import (
    PolicySpec,
    TunedPolicy,
    choose_settings,
    run_with_settings,
    settings_at,
    settings_text,
    tuned_policy,
)
from pathskel.analysis.tracking.simulation.realisation import ChannelRealisation
from pathskel.analysis.tracking.simulation.skeletons import Distance, skeleton_matrix
from pathskel.common.arrays import Floats, Ints

# The paper's points A and B, and A and C.
CLOSE_M = 5.0
DISTANT_M = 15.0
# Around a corner, two points are much nearer than the route between them, and are no such pair.
_LEAST_STRAIGHTNESS = 0.9


def distance_between(
    realisation: ChannelRealisation,
    distance: Distance,
    segment: Ints,
    step: Ints,
    reference_step: Ints,
) -> Floats:
    """Algorithm 1's d at each `step` of a `segment`, with the skeleton of `reference_step` held."""
    segments, (site, user) = realisation.segments, ends_of(realisation.radio)
    current, reference = (
        skeleton_matrix(
            np.sqrt(skeletons.power),
            site.sines(skeletons.aod_azimuth_deg, segments.boresight_deg[segment, None]),
            user.sines(skeletons.aoa_azimuth_deg, realisation.sensed_deg[segment, step, 1, None]),
            realisation.radio,
        )
        for skeletons in (
            realisation.exact[segment, step],
            realisation.exact[segment, reference_step],
        )
    )
    return distance.between(current, reference)


def point_pairs(realisation: ChannelRealisation, distance: Distance) -> pd.DataFrame:
    """All pairs of a test segment's points that are `close` or `distant`, and both have a path."""
    segments, spacing_m = realisation.segments, realisation.step_m
    usable = segments.active & ~realisation.exact.empty
    parts: list[pd.DataFrame] = []
    for kind, apart_m in (("close", CLOSE_M), ("distant", DISTANT_M)):
        lag = max(1, round(apart_m / spacing_m))
        for index in np.flatnonzero(segments.role == "test"):
            first = np.flatnonzero(usable[index, :-lag] & usable[index, lag:])
            segment, second = np.full(len(first), index), first + lag
            position_m = segments.x_m[index] + 1j * segments.y_m[index]
            pairs = {
                "kind": kind,
                "segment": segment,
                "first": first,
                "second": second,
                "apart_m": np.abs(position_m[second] - position_m[first]),
                "distance": distance_between(realisation, distance, segment, second, first),
            }
            parts.append(
                pd.DataFrame(pairs)[pairs["apart_m"] >= _LEAST_STRAIGHTNESS * lag * spacing_m]
            )
    return pd.concat(parts, ignore_index=True)


def example_pairs(pairs: pd.DataFrame, realisation: ChannelRealisation) -> pd.DataFrame:
    """A close pair with unlike skeletons and a distant pair with like ones, a row for each path.

    Both come from the stronger half of the pairs, so that neither is a curiosity of a dead corner.
    """
    power = realisation.exact.power.sum(axis=-1)
    ends = [power[pairs["segment"], pairs[end]] for end in ("first", "second")]
    pairs = pairs.assign(strength=np.maximum(*ends))
    segments, rows = realisation.segments, []
    for kind, group in pairs.groupby("kind"):
        strong = group[group["strength"] >= group["strength"].median()]
        pair = strong.sort_values("distance", kind="stable").iloc[-1 if kind == "close" else 0]
        for step in (pair["first"], pair["second"]):
            at = (pair["segment"], step)
            skeleton = realisation.exact[at]
            rows += [
                {
                    **pair[["kind", "apart_m", "distance"]],
                    "site_id": segments.site_id[pair["segment"]],
                    "point_id": segments.point_id[at],
                    "x_m": segments.x_m[at],
                    "y_m": segments.y_m[at],
                    "gain_db": skeleton.gain_db[slot],
                    "aod_azimuth_deg": skeleton.aod_azimuth_deg[slot],
                    "aoa_azimuth_deg": skeleton.aoa_azimuth_deg[slot],
                }
                for slot in np.flatnonzero(skeleton.valid)
            ]
    return pd.DataFrame(rows)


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
