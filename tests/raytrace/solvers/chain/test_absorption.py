"""The lengths indoors and in foliage against shapely, and pruning that counts on their losses."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
from brute_force import length_within_m
from estimating import EstimatingSolver
from scenes import make_scene
from shapely.affinity import rotate, translate
from traced import coefficients_of, geometry_of, letters_of

from pathskel.raytrace.fields.absorption import absorbing_lengths_m
from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.geometry.scene_arrays import make_scene_arrays
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.scene.surfaces import read_surfaces

C_M_PER_S = 299_792_458


@pytest.fixture
def free_scenes():
    """Sionna loads none here, and collecting garbage takes longer than most of these tests."""


def assert_lengths(folder, crowns, segments_m):
    scene = make_scene_arrays(
        read_surfaces(make_scene(folder, [], crowns=crowns)), diffraction=False
    )
    due_m = [length_within_m(crowns, *segment_m) for segment_m in segments_m]
    assert np.count_nonzero(due_m) > len(due_m) / 4
    assert absorbing_lengths_m(scene, segments_m)[:, 1] == pytest.approx(due_m, abs=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_random_lines_through_overlapping_crowns_and_a_wood_with_a_clearing(tmp_path, seed):
    rng = np.random.default_rng(seed)
    wood = rotate(shapely.box(-30, -20, 25, 20) - shapely.box(-12, -9, 7, 8), rng.uniform(0, 90))
    trees = [shapely.Point(rng.uniform(-40, 40, 2)).buffer(rng.uniform(2, 9), 3) for _ in range(15)]
    crowns = [(outline, rng.uniform(0, 5), rng.uniform(6, 14)) for outline in (wood, *trees)]
    assert_lengths(tmp_path, crowns, rng.uniform((-60, -60, 0.1), (60, 60, 18), (100, 2, 3)))


@pytest.mark.parametrize("rounding_m", [0, 4e-16, -1e-13])
def test_lines_along_round_coordinates_lose_no_foliage(tmp_path, rounding_m):
    """Crowns are cut along a grid, and these lines run on it, across its corners, and upright."""
    crowns = [(shapely.Point(0, 0).buffer(37, 5), 2, 9)]
    ends_m = [(x, y, 5) for x in (-48, -16, 0, 3, 32) for y in (-48, -16, 0, 3, 32)]
    segments_m = [(one, other) for one in ends_m for other in ends_m if one != other]
    segments_m = np.array([*segments_m, *(((x, y, 1), (x, y, 20)) for x, y, _ in ends_m)], float)
    segments_m[:, 1, :2] += rounding_m
    assert_lengths(tmp_path, crowns, segments_m)


def random_town(folder, rng):
    """Glass and brick blocks that may overlap, one of them off the ground, and trees among them."""

    def placed(outline):
        return translate(rotate(outline, rng.uniform(0, 90)), *rng.uniform(-28, 28, 2))

    prisms = [
        Prism(placed(shapely.box(-9, -6, 9, 6)), rng.integers(8, 17), material, min_height_m)
        for material, min_height_m in [("glass", 0)] * 3 + [("brick", 0), ("glass", 4)]
    ]
    crowns = [(placed(shapely.box(-3, -3, 3, 3)), 1, rng.uniform(4, 12)) for _ in range(5)]
    site_m = np.append(rng.uniform(-30, 30, 2), rng.choice([2.0, 6.0, 22.0]))
    points_m = np.column_stack([rng.uniform(-40, 40, (12, 2)), [1.5] * 9 + [5, 11.5, 25]])
    return make_scene(folder, prisms, lossy=True, crowns=crowns), prisms, crowns, site_m, points_m


@pytest.mark.parametrize("seed", range(2))
def test_each_path_of_a_random_town_has_its_lengths(tmp_path, seed):
    scene, prisms, crowns, site_m, points_m = random_town(tmp_path, np.random.default_rng(seed))
    settings = TraceSettings(max_depth=4, max_paths=12, diffraction=True, mixed_edges=True)
    paths = EstimatingSolver(scene, settings).trace(site_m, points_m)

    rooms, due_m = [(it.footprint, it.min_height_m, it.height_m) for it in prisms], []
    for index, point_m in enumerate(points_m):
        for _, positions_m in geometry_of(paths, index):
            legs = list(pairwise([site_m, *positions_m, point_m]))
            indoor_m = sum(length_within_m(rooms, *leg) for leg in legs)
            due_m.append(
                (indoor_m, sum(length_within_m(crowns, *it, outside=rooms) for it in legs))
            )
    assert np.any(due_m, axis=0).all()
    # Meshing rounds the corners, which a grazing ray magnifies.
    found_m = paths.extras[["indoor_m", "foliage_m"]].tolist()
    assert np.array(found_m) == pytest.approx(np.array(due_m), abs=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_pruning_by_absorption_detour_and_total_power_loses_nothing(tmp_path, seed):
    rng = np.random.default_rng(seed)
    scene, _, _, site_m, points_m = random_town(tmp_path, rng)
    unpruned = TraceSettings(
        max_depth=4,
        max_paths=1000,
        gain_floor_db=-250,
        diffraction=True,
        mixed_edges=True,
        polarisation="both",
    )
    everything = EstimatingSolver(scene, unpruned).trace(site_m, points_m)
    gain_db = 10 * np.log10((np.abs(coefficients_of(everything)) ** 2).sum(axis=1) / 2)
    assert (np.diff(gain_db)[np.diff(everything.point_index) == 0] < 1e-4).all()
    straight_m = np.linalg.norm(points_m - site_m, axis=1)[everything.point_index]
    is_diffracted = np.array(["D" in letters for letters in letters_of(everything)])
    detours_m = (everything.delay_s * C_M_PER_S - straight_m) * is_diffracted

    for max_paths, floor_db, detour_m in [(1000, -125, None), (1000, -150, 8), (4, -150, 30)]:
        settings = replace(
            unpruned, max_paths=max_paths, gain_floor_db=floor_db, diffraction_detour_m=detour_m
        )
        solver = EstimatingSolver(scene, settings)
        is_due = (gain_db >= floor_db) & (detours_m <= (detour_m or np.inf))
        # A point on its own lets the search end the most beams.
        for index, point_m in enumerate(points_m):
            pruned = solver.trace(site_m, point_m[None])
            due_s = everything.delay_s[is_due & (everything.point_index == index)]
            assert pruned.delay_s.tolist() == due_s[:max_paths].tolist()
            assert pruned.truncated[0] == (len(due_s) > max_paths)
