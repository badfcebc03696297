"""Merging the many diffuse contributions to a link into a few paths.

Some contributions are chosen to stand for all, as k-means++ chooses its first centres (Arthur and
Vassilvitskii 2007): each in turn with a chance proportional to its power times its squared
distance from those chosen before. Each then takes the power of the contributions nearest to it.

The draws are not made afresh. A contribution brings a *key*, which is its power over a fixed
exponential variate, and the largest key wins. So neighbouring points mostly choose alike.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pathskel.common.arrays import Floats, Ints
from pathskel.dataset.antennas.orientation import unit_vectors
from pathskel.raytrace.compiled.jit import inlined, kernel
from pathskel.raytrace.fields.found_paths import FoundPaths, join, take_paths
from pathskel.raytrace.fields.interface import SCATTERING, TraceSettings

FEATURES = 7
DELAY_SCALE_M = 30.0
"""A difference in length that counts as much as one radian. Streets spread paths about equally
in both: by some 18 m and 0.6 rad."""


class Contributions(NamedTuple):
    """Room for M contributions to one link."""

    powers: Floats
    """(M, 4) The squared magnitudes of VV, VH, HV and HH, in any unit."""
    features: Floats
    """(FEATURES, M) The directions of departure and of arrival, and length / DELAY_SCALE_M."""
    keys: Floats
    """(M,)"""
    gaps: Floats
    """(M,) The squared distance from the nearest that is chosen."""
    nearest: Ints
    """(M,) Which that is."""


def empty_contributions(count: int) -> Contributions:
    """Room for a number of contributions."""
    return Contributions(
        powers=np.zeros((count, 4)),
        features=np.empty((FEATURES, count)),
        keys=np.empty(count),
        gaps=np.empty(count),
        nearest=np.empty(count, np.int64),
    )


def merge_scattered(found: FoundPaths, settings: TraceSettings) -> FoundPaths:
    """The same paths, with each link's scattered ones clustered. For a solver that samples rays."""
    is_scattered = (found.interactions == SCATTERING).any(axis=1)
    parts, pairs = [take_paths(found, ~is_scattered)], found.coefficient.shape[1]
    rows, powers = (
        np.empty(settings.scattered_paths, np.int64),
        np.empty((settings.scattered_paths, 4)),
    )
    floor = 10 ** (settings.gain_floor_db / 10)
    for point in np.unique(found.point_index[is_scattered]):
        own = take_paths(found, is_scattered & (found.point_index == point))
        # Sionna's threads store paths in any order.
        own = take_paths(own, np.lexsort((*own.angles_deg.T, own.length_m)))
        random, count = np.random.default_rng(settings.seed), len(own.length_m)
        given = empty_contributions(count)
        given.powers[:, :pairs] = np.abs(own.coefficient.astype(complex)) ** 2
        given.features[:3] = unit_vectors(*own.angles_deg[:, :2].T).T
        given.features[3:6] = unit_vectors(*own.angles_deg[:, 2:].T).T
        given.features[6] = own.length_m / DELAY_SCALE_M
        given.keys[:] = given.powers.sum(axis=1) / random.exponential(size=count)
        chosen = cluster(given, count, floor, settings.polarisations, rows, powers)
        phasors = np.exp(2j * np.pi * random.random((chosen, pairs)))
        coefficient = (np.sqrt(powers[:chosen, :pairs]) * phasors).astype(np.complex64)
        parts.append(replace(take_paths(own, rows[:chosen]), coefficient=coefficient))
    return join(parts)


@kernel
def cluster(
    given: Contributions, count: int, floor: float, polarisations: int, rows: Ints, powers: Floats
) -> int:
    """Choose up to K of the first `count` contributions, and return how many.

    Their rows go to `rows` (K,), and their clusters' summed powers to `powers` (K, 4). No cluster
    is left with a power under `floor`: it joins its nearest neighbour, if there is one.
    """
    given.gaps[:count] = math.inf
    chosen = 0
    while chosen < len(rows):
        best, best_score = 0, 0.0
        for row in range(count):
            score = given.keys[row] * (given.gaps[row] if chosen else 1.0)
            if score > best_score:
                best, best_score = row, score
        if best_score == 0.0:
            break
        for row in range(count):
            gap = _squared_distance(given.features, row, best)
            is_nearer = gap < given.gaps[row]
            given.nearest[row] = chosen if is_nearer else given.nearest[row]
            given.gaps[row] = gap if is_nearer else given.gaps[row]
        rows[chosen] = best
        chosen += 1

    powers[:] = 0.0
    for row in range(count if chosen else 0):
        for pair in range(4):
            powers[given.nearest[row], pair] += given.powers[row, pair]
    while chosen:
        weakest, least = 0, math.inf
        for index in range(chosen):
            power = ranking_power(powers[index], polarisations)
            if power < least:
                weakest, least = index, power
        if least >= floor:
            break
        chosen -= 1
        neighbour, least = weakest, math.inf
        for index in range(chosen + 1):
            gap = _squared_distance(given.features, rows[index], rows[weakest])
            if index != weakest and gap < least:
                neighbour, least = index, gap
        for pair in range(4):
            powers[neighbour, pair] += powers[weakest, pair]
            powers[weakest, pair] = powers[chosen, pair]
        rows[weakest] = rows[chosen]
    return chosen


@inlined
def ranking_power(powers: Floats, polarisations: int) -> float:
    """Of the four powers (4,), VV. With both polarisations, half of their sum."""
    total: float = powers[0] + powers[1] + powers[2] + powers[3]
    return 0.5 * total if polarisations == 2 else float(powers[0])


@inlined
def _squared_distance(features: Floats, one: int, other: int) -> float:
    total = 0.0
    for feature in range(FEATURES):
        difference = features[feature, one] - features[feature, other]
        total += difference * difference
    return total
