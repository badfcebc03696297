"""Leaving out the bounce off a site's own wall leaves no step in the channel."""

import numpy as np
import pytest
import shapely
from estimating import EstimatingSolver
from scenes import make_scene
from traced import coefficients_of, geometry_of, link_powers

from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.solvers.reference import ReferenceSolver

SITE_M = np.array([0, -0.5, 6])
IMAGE_M = SITE_M * (1, -1, 1)
WALL = Prism(shapely.box(-30, 0, 4, 40), 9)
LONG_WALL = Prism(shapely.box(-30, 0, 30, 40), 30)
# The site's wall steps back by 0.2 m, so its corner shades the part beyond.
STEPPED = Prism(shapely.union(shapely.box(-30, 0, 4, 40), shapely.box(0, 0.2, 30, 40)), 30)
WING = Prism(shapely.union(shapely.box(-30, 0, 30, 40), shapely.box(4, -30, 30, 1)), 30)


def beyond(source_m, through_m, times):
    return source_m + times * np.subtract(through_m, source_m)


def either_side(scene, point_m, shift_m, own_wall_bounce):
    settings = TraceSettings(
        max_paths=200, diffraction=True, polarisation="both", own_wall_bounce=own_wall_bounce
    )
    return EstimatingSolver(scene, settings).trace(SITE_M, point_m + np.outer([-1, 1], shift_m))


@pytest.mark.parametrize("own_wall_bounce", [True, False])
@pytest.mark.parametrize(
    ("prism", "point_m"),
    [
        (WALL, beyond(IMAGE_M, (4, 0, 5.5), 6)),
        (WALL, beyond(IMAGE_M, (4, 0, -1), 1.2) * (1, 1, -1)),
        (WALL, beyond(IMAGE_M, (1, 0, 9), 6)),
        (STEPPED, beyond((0, 0.9, 6), (5.6, 0.2, 5.5), 4)),
    ],
    ids=["a corner", "a corner after the ground", "the roof", "a corner's shadow"],
)
def test_the_channel_has_no_step_where_the_bounce_ends(tmp_path, prism, point_m, own_wall_bounce):
    paths = either_side(make_scene(tmp_path, [prism]), point_m, (0, 1e-5, 0), own_wall_bounce)
    fields = coefficients_of(paths) * np.exp(-2j * np.pi * 28e9 * paths.delay_s)[:, None]
    free_space = 299_792_458 / 28e9 / (4 * np.pi * np.linalg.norm(point_m - SITE_M))
    # The phase of a path itself turns by up to 0.012 rad between the two points.
    assert abs((2 * paths.point_index - 1) @ fields).max() < 0.03 * free_space


@pytest.mark.parametrize("own_wall_bounce", [True, False])
@pytest.mark.parametrize(
    ("prism", "point_m", "shift_m", "joint_m"),
    [
        (WALL, (4.6, -0.8, 6 / np.hypot(4, 0.5)), (0, 0, 0.03), (4, 0, 0)),
        (LONG_WALL, (12, -0.5, 6), (0, 0.01, 0), (6, 0, 0)),
        (WING, (-12, -2, 1.5), (0, 0.02, 0), (4, 0, 5.1)),
    ],
    ids=["a corner and the ground", "the wall and the ground", "the wall and a wing"],
)
def test_a_path_keeps_its_power_where_two_interactions_change_order(
    tmp_path, prism, point_m, shift_m, joint_m, own_wall_bounce
):
    paths = either_side(make_scene(tmp_path, [prism]), point_m, shift_m, own_wall_bounce)
    at_joint = (np.linalg.norm(paths.positions_m[:, :2] - joint_m, axis=2) < 0.2).all(axis=1)
    before, after = link_powers(paths, at_joint & (paths.interactions[:, 2] == 0)).sum(axis=1)
    assert before > 0 or not own_wall_bounce
    assert after == pytest.approx(before, rel=0.1, abs=0)


def test_both_solvers_drop_a_bounce_after_a_wing_but_not_one_from_across_the_street(
    tmp_path,
):
    scene = make_scene(tmp_path, [WING, Prism(shapely.box(-30, -30, 2, -12), 30)])
    for bounce, due in ((True, {"wing", "across"}), (False, {"across"})):
        settings = TraceSettings(max_depth=2, own_wall_bounce=bounce)
        for solver in (
            EstimatingSolver(scene, settings),
            ReferenceSolver(scene, settings, rays=200_000),
        ):
            paths = geometry_of(solver.trace(SITE_M, np.array([[-12, -1, 1.5]])), 0)
            firsts_m = [at_m[0] for kind, at_m in paths if kind == "RR" and abs(at_m[1, 1]) < 0.01]
            assert {"wing" if at_m[0] > 3.9 else "across" for at_m in firsts_m} == due
