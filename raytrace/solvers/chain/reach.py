"""How much of a ray's amplitude can still get from a region to any of the points.

This is what stops the search inside brick buildings and on the way to the sky.
"""

import numpy as np

from pathskel.common.arrays import Floats, Ints
from pathskel.raytrace.solvers.chain.records import NONE, World


def make_reach(
    world: World, point_rooms: Ints, highest_m: float, max_depth: int
) -> tuple[Floats, Floats]:
    """Upper bounds (regions, interactions left, tiers) on the amplitude, and the tiers' heights.

    Tier 0 holds for any ray. Tier i holds for a ray that is above height i and rising, which
    only a ceiling can turn back down. The last tier is above every surface.
    """
    rooms, material = world.rooms, world.triangles["material"]
    region = rooms["region"]
    roofed = np.flatnonzero(rooms["ceiling_triangle"] != NONE)
    ceilings_m = rooms["ceiling"][roofed]
    overhangs_m = ceilings_m[np.isin(region[roofed], region[point_rooms])]
    steps_m = [np.quantile(z, (0.5, 0.9, 1)) for z in (overhangs_m, ceilings_m) if len(z)]
    tiers_m = np.append(-np.inf, np.unique(np.append(steps_m, highest_m).clip(min=highest_m)))

    walls = world.spans[world.spans["triangle"] != NONE]
    start = region[np.concatenate([walls["room"], roofed, roofed + 1])]
    end = region[np.concatenate([walls["beyond"], roofed + 1, roofed])]
    through = np.concatenate([walls["triangle"], *[rooms["ceiling_triangle"][roofed]] * 2])
    distinct = np.unique(start * len(rooms) + end + 1j * material[through], return_index=True)[1]
    start, end = start[distinct], end[distinct]
    transmission = world.transmission_bound[material[through[distinct]], -1]

    highest_ceiling_m = np.full(region.max() + 1, -np.inf)
    np.maximum.at(highest_ceiling_m, region[roofed], ceilings_m)
    turns_back = highest_ceiling_m[:, None] > tiers_m
    reach = np.zeros((len(turns_back), max_depth + 1, len(tiers_m)))
    reach[region[point_rooms], :, 0] = 1
    for left in range(1, max_depth + 1):
        before = reach[:, left - 1]
        now = np.maximum(before, turns_back * before[:, :1])
        np.maximum.at(now, start, transmission[:, None] * before[end])
        reach[:, left] = now
    return reach, tiers_m
