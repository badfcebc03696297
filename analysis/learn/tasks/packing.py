"""Choosing many walks, and cells, of which none tells of a walk's answer."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pathskel.analysis.learn.tasks.settings import SWEEPS
from pathskel.common.arrays import Bools, Complexes, Floats
from pathskel.dataset.splits import block_at

APART_M = 1.999
"""Two scored examples measure at least 2 m apart. The rest allows for rounding."""
_ROUNDING_M = 1e-3


def clear_of_each_other(place: Complexes, tested: Bools) -> tuple[Bools, Bools]:
    """Which walks to score, and which of those that are not `tested` tell of a test answer.

    `place` (N, sweeps + horizons) is x + iy in metres. No scored walk sweeps within `APART_M` of
    another's sweeps, or nearer to another's answer than that one's own last sweep is. A walk tells
    of an answer if any step of it comes so near.
    """
    sweeps, now, answers = place[:, :SWEEPS], place[:, SWEEPS - 1], place[:, SWEEPS:]
    # Each walk claims a disc about each of its steps, in which no other may sweep.
    radius_m = np.full(place.shape, APART_M)
    radius_m[:, SWEEPS:] = _answer_radii_m(place)
    reach_m = 3 * np.abs(place - now[:, None]).max(initial=0) + APART_M
    scored, telling, free = np.zeros((3, len(place)), bool)
    free[:] = True
    blocks = pd.DataFrame({"later": ~tested, "block": block_at(now.real, now.imag)})
    for _, block in blocks.groupby(["later", "block"]):
        own = block.index.to_numpy()
        if not len(own := own[free[own]]):
            continue
        around_m = reach_m + np.abs(now[own] - now[own[0]]).max()
        near = np.flatnonzero(np.abs(now - now[own[0]]) < around_m)
        rounded = sweeps[own].round()  # which keeps these tables small on a fine grid
        cells = np.unique(rounded)
        swept = _within(cells[:, None], rounded[:, None], _ROUNDING_M).astype(np.float32)
        claimed = _within(cells[:, None], place[own, None], radius_m[own, None]).astype(np.float32)
        while (left := free[own]).any():
            # Take the walk that stands in the way of the fewest others.
            own, swept, claimed = own[left], swept[left], claimed[left]
            walk = own[(claimed @ swept.sum(axis=0) + swept @ claimed.sum(axis=0)).argmin()]
            if tested[walk]:
                others = near[~tested[near]]
                telling[others] |= _within(place[others], answers[walk], radius_m[walk, SWEEPS:])
            others = near[free[near]]
            free[others] = ~(
                telling[others]
                | _within(sweeps[others], place[walk], radius_m[walk])
                | _within(sweeps[walk], place[others], radius_m[others])
            )
            scored[walk] = True
    return scored, telling


def clear_of_answers(cells: Complexes, place: Complexes) -> Bools:
    """Which cells are no nearer to any answer of these walks than that walk's last sweep is."""
    tree, answers = KDTree(np.c_[cells.real, cells.imag]), place[:, SWEEPS:].ravel()
    radii_m, clear = _answer_radii_m(place).ravel(), np.ones(len(cells), bool)
    for answer, radius_m in zip(answers[radii_m > 0], radii_m[radii_m > 0], strict=True):
        clear[tree.query_ball_point([answer.real, answer.imag], radius_m)] = False
    return clear


def _answer_radii_m(place: Complexes) -> Floats:
    return np.asarray(np.abs(place[:, SWEEPS:] - place[:, SWEEPS - 1, None]) - _ROUNDING_M)


def _within(points: Complexes, centres: Complexes, radius_m: Floats | float) -> Bools:
    """Whether any of some points (..., P) is in any of some discs (..., D)."""
    found = np.zeros(np.broadcast_shapes(points.shape[:-1], centres.shape[:-1]), bool)
    radii_m = np.broadcast_to(radius_m, centres.shape)
    for disc in range(centres.shape[-1]):
        found |= (np.abs(points - centres[..., disc, None]) < radii_m[..., disc, None]).any(axis=-1)
    return found
