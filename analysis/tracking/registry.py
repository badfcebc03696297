"""Every built-in policy under its name in the results, with what it is allowed to see."""

from dataclasses import replace
from functools import partial

import numpy as np

from pathskel.analysis.tracking.distance import Distance
from pathskel.analysis.tracking.policies.every_point import EveryPoint
from pathskel.analysis.tracking.policies.exhaustive import Exhaustive
from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.policies.hierarchical import Hierarchical
from pathskel.analysis.tracking.policies.last_beam import LastBeam
from pathskel.analysis.tracking.policies.lookahead import Lookahead
from pathskel.analysis.tracking.policies.position import Position
from pathskel.analysis.tracking.policies.skeleton_distance import (
    PilotSkeletonDistance,
    SkeletonDistance,
)
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.tuning import PolicySpec

# The paper's two benchmarks, its algorithm, and ours.
MAIN = ("every_point", "fixed_distance", "skeleton_distance", "lookahead")


def built_in(distance: Distance) -> dict[str, PolicySpec]:
    """The contenders by name. Only the paper's own policies get the exact skeleton."""
    algorithm = partial(SkeletonDistance, distance=distance)
    by_pilots = partial(PilotSkeletonDistance, distance=distance)
    specs = [
        PolicySpec("every_point", EveryPoint, EveryPoint.settings, oracle=True),
        PolicySpec("fixed_distance", FixedDistance, FixedDistance.settings, oracle=True),
        PolicySpec("skeleton_distance", algorithm, SkeletonDistance.settings, oracle=True),
        PolicySpec(
            "skeleton_distance_pilots", by_pilots, PilotSkeletonDistance.settings, oracle=True
        ),
        PolicySpec("skeleton_distance_database", algorithm, SkeletonDistance.settings),
        PolicySpec("every_point_database", EveryPoint, EveryPoint.settings),
        PolicySpec("lookahead", Lookahead, Lookahead.settings),
        PolicySpec("exhaustive", Exhaustive, Exhaustive.settings),
        PolicySpec("exhaustive_every_point", Exhaustive, (0,)),
        PolicySpec("hierarchical", Hierarchical, Hierarchical.settings),
        PolicySpec("last_beam", LastBeam, LastBeam.settings),
        PolicySpec("position", Position, Position.settings),
    ]
    return {spec.name: spec for spec in specs}


def literal_reading(distance: Distance, realisation: ChannelRealisation) -> PolicySpec:
    """Algorithm 1 as printed. Its T has the scale of ‖PS‖, which follows the city and arrays."""
    training = realisation.segments.active & (realisation.segments.role == "train")[:, None]
    antennas = realisation.radio.tx_antennas * realisation.radio.rx_antennas
    typical = np.sqrt(antennas * realisation.exact.power[training].mean())
    thresholds = [float(f"{at:.2g}") for at in typical * np.r_[np.geomspace(0.02, 3, 17), 1e3]]
    literal = partial(SkeletonDistance, distance=replace(distance, normalised=False))
    return PolicySpec("skeleton_distance_literal", literal, thresholds, oracle=True)
