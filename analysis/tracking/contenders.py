"""Every built-in policy under its name in the results, with what it is allowed to see."""

from dataclasses import replace
from functools import partial

from pathskel.analysis.tracking.distance import Distance
from pathskel.analysis.tracking.policies.every_point import EveryPoint
from pathskel.analysis.tracking.policies.exhaustive import Exhaustive
from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.policies.hierarchical import Hierarchical
from pathskel.analysis.tracking.policies.last_beam import LastBeam
from pathskel.analysis.tracking.policies.lookahead import Lookahead
from pathskel.analysis.tracking.policies.position import Position
from pathskel.analysis.tracking.policies.skeleton_distance import (
    LITERAL_THRESHOLDS,
    PilotSkeletonDistance,
    SkeletonDistance,
)
from pathskel.analysis.tracking.tuning import Contender

# The paper's two benchmarks, its algorithm, and ours.
MAIN = ("every_point", "fixed_distance", "skeleton_distance", "lookahead")


def built_in(distance: Distance) -> dict[str, Contender]:
    """The contenders by name. Only the paper's own policies get the exact skeleton."""
    algorithm = partial(SkeletonDistance, distance=distance)
    literal = partial(SkeletonDistance, distance=replace(distance, normalised=False))
    by_pilots = partial(PilotSkeletonDistance, distance=distance)
    contenders = [
        Contender("every_point", EveryPoint, EveryPoint.settings, oracle=True),
        Contender("fixed_distance", FixedDistance, FixedDistance.settings, oracle=True),
        Contender("skeleton_distance", algorithm, SkeletonDistance.settings, oracle=True),
        Contender("skeleton_distance_literal", literal, LITERAL_THRESHOLDS, oracle=True),
        Contender(
            "skeleton_distance_pilots", by_pilots, PilotSkeletonDistance.settings, oracle=True
        ),
        Contender("skeleton_distance_database", algorithm, SkeletonDistance.settings),
        Contender("every_point_database", EveryPoint, EveryPoint.settings),
        Contender("lookahead", Lookahead, Lookahead.settings),
        Contender("exhaustive", Exhaustive, Exhaustive.settings),
        Contender("exhaustive_every_point", Exhaustive, (0,)),
        Contender("hierarchical", Hierarchical, Hierarchical.settings),
        Contender("last_beam", LastBeam, LastBeam.settings),
        Contender("position", Position, Position.settings),
    ]
    return {contender.name: contender for contender in contenders}
