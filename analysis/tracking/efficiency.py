"""What the search costs: pilots, signalling, latency, energy, and the throughput that is left."""

from collections.abc import Iterable

import pandas as pd

from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.runs import Run, latency_s, signalling_bits, throughput_bps
from pathskel.analysis.tracking.scores import route_sums
from pathskel.analysis.tracking.tuning import TunedPolicy
from pathskel.common.arrays import Floats, Ints
from pathskel.common.intervals import ratio_interval


def efficiency(run: Run, realisation: ChannelRealisation) -> dict[str, float]:
    """Means per step of the test routes, each with the half width of its 95% interval."""
    segments, costs = realisation.segments, realisation.conditions.costs
    search_s, test = latency_s(run, costs), segments.role == "test"
    steps = route_sums(segments.active, segments, test)

    def means(**per_step: Floats | Ints) -> dict[str, float]:
        figures = {}
        for name, values in per_step.items():
            figures[name], figures[f"{name}_ci95"] = ratio_interval(
                route_sums(values, segments, test), steps
            )
        return figures

    return {
        **means(
            updates=run.updates,
            pilots=run.pilots,
            signalling_bits=signalling_bits(run, costs),
            latency_s=search_s,
            energy_j=search_s * (costs.site_power_w + costs.user_power_w),
            throughput_bps=throughput_bps(run, realisation.conditions),
        ),
        "worst_latency_s": float(search_s[test].max()),
        **means(position_messages=run.positions),
    }


def efficiency_table(
    policies: Iterable[TunedPolicy], realisation: ChannelRealisation
) -> pd.DataFrame:
    """A row for each tuned policy."""
    return pd.DataFrame(
        {"policy": tuned.policy, "budget": tuned.budget, **efficiency(tuned.run, realisation)}
        for tuned in policies
    )


def costs_at(table: pd.DataFrame, budget: float) -> pd.DataFrame:
    """The rows at one budget, and those of policies that have one setting, indexed by policy."""
    return table[table["budget"].fillna(budget) == budget].set_index("policy")
