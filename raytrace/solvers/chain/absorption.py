"""How far a path runs inside buildings and within foliage. Sionna knows of neither loss."""

import math

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.raytrace.solvers.chain.foliage import foliage_length_m, foliage_lengths_m
from pathskel.raytrace.solvers.chain.image_method import PathScratch
from pathskel.raytrace.solvers.chain.jit import inner
from pathskel.raytrace.solvers.chain.query import locate
from pathskel.raytrace.solvers.chain.scene_records import SceneArrays
from pathskel.raytrace.solvers.chain.top_paths import Entry
from pathskel.raytrace.solvers.chain.vectors import Vector3, load, minus, norm


@inner
def absorb(
    scene: SceneArrays, site_m: Vector3, point_m: Vector3, scratch: PathScratch, path: Entry
) -> None:
    """Measure a path's lengths indoors and in foliage, and take their losses off its amplitude."""
    path.indoor_m = path.foliage_m = 0.0
    if scene.indoor_decay_per_m == 0.0 and scene.foliage_decay_per_m == 0.0:
        return
    start_m = site_m
    for leg in range(path.depth + 1):
        end_m = load(scratch.interactions[leg].position_m) if leg < path.depth else point_m
        if scratch.indoors[leg]:
            path.indoor_m += norm(minus(end_m, start_m))
        else:
            path.foliage_m += foliage_length_m(scene.canopy, start_m, end_m)
        start_m = end_m
    path.amplitude *= math.exp(
        -scene.indoor_decay_per_m * path.indoor_m - scene.foliage_decay_per_m * path.foliage_m
    )


def absorbing_lengths_m(scene: SceneArrays, vertices_m: Floats) -> Floats:
    """The same two lengths (P, 2) for paths (P, vertices, 3) that another solver found."""
    legs_m = np.stack([vertices_m[:, :-1], vertices_m[:, 1:]], axis=2).reshape(-1, 2, 3)
    lengths_m = np.zeros((2, len(legs_m)))
    if len(legs_m):
        layers = locate(scene, vertices_m[0, 0], legs_m.mean(axis=1))[0]["layer"]
        indoors = np.asarray(scene.layers)["indoors"][layers]
        foliage_lengths_m(scene.canopy, legs_m, lengths_m[1])
        lengths_m[0] = np.linalg.norm(legs_m[:, 1] - legs_m[:, 0], axis=1) * indoors
        lengths_m[1] *= 1 - indoors
    return np.asarray(lengths_m.reshape(2, len(vertices_m), vertices_m.shape[1] - 1).sum(axis=2).T)
