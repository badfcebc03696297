"""How much of a ray's amplitude can still get from a region to any of the points.

This is what stops the search inside brick buildings and on the way to the sky.
"""

import numpy as np

from pathskel.common.arrays import Floats, Ints
from pathskel.raytrace.solvers.chain.records import NONE
from pathskel.raytrace.solvers.chain.scene_records import SceneArrays

_TIER_QUANTILES = (0.5, 0.9, 1)
"""Where tiers lie among the ceilings. The last must be 1; the others decide the speed only."""


def make_future_bound(
    scene: SceneArrays, point_layers: Ints, highest_point_m: float, max_depth: int
) -> tuple[Floats, Floats]:
    """Bound the product of the coefficients of the interactions that a ray still needs.

    A ray must be transmitted from region to region until it is in one that has a point. Each
    transmission is taken at its best angle, and reflections as lossless.

    A *tier* is a height that no point is above. A ray that is above it and rising needs a higher
    ceiling to turn it back, so a tighter bound holds for it. Tier 0 is at −∞ and stands for any
    ray, rising or not. The last tier is above every surface, and its bound is 0.

    Returns:
        The bounds, from 0 to 1, by (region, interactions left, tier), and the tiers' heights.
    """
    layers, spans = np.asarray(scene.layers), np.asarray(scene.spans)
    region, material = layers["region"], np.asarray(scene.triangles)["material"]
    roofed = np.flatnonzero(layers["ceiling_triangle"] != NONE)
    ceilings_m = layers["ceiling_m"][roofed]
    overhangs_m = ceilings_m[np.isin(region[roofed], region[point_layers])]
    heights_m = [np.quantile(z, _TIER_QUANTILES) for z in (overhangs_m, ceilings_m) if len(z)]
    tiers_m = np.unique(np.append(heights_m, highest_point_m).clip(min=highest_point_m))
    tiers_m = np.append(-np.inf, tiers_m)

    # The ways from region to region: through a wall, up through a ceiling and down through it.
    walls = spans[spans["triangle"] != NONE]
    start = region[np.concatenate([walls["layer"], roofed, roofed + 1])]
    end = region[np.concatenate([walls["layer_beyond"], roofed + 1, roofed])]
    through = np.concatenate([walls["triangle"], *[layers["ceiling_triangle"][roofed]] * 2])
    distinct = np.unique(start * len(layers) + end + 1j * material[through], return_index=True)[1]
    start, end = start[distinct], end[distinct]
    transmission = scene.transmission_bound[material[through[distinct]], -1]

    highest_ceiling_m = np.full(region.max() + 1, -np.inf)
    np.maximum.at(highest_ceiling_m, region[roofed], ceilings_m)
    turns_back = highest_ceiling_m[:, None] > tiers_m
    bound = np.zeros((len(turns_back), max_depth + 1, len(tiers_m)))
    bound[region[point_layers], :, 0] = 1
    for depth_left in range(1, max_depth + 1):
        # One more interaction may go unused, turn the ray back, or take it to the next region.
        before = bound[:, depth_left - 1]
        best = np.maximum(before, turns_back * before[:, :1])
        np.maximum.at(best, start, transmission[:, None] * before[end])
        bound[:, depth_left] = best
    return bound, tiers_m
