"""The chain solver finds the paths that brute force finds, once each, and no others."""

import numpy as np
import pytest
import shapely
from brute_force import Oracle
from scenes import make_scene
from shapely.affinity import rotate, translate
from traced import geometry_of, letters_of

from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.scene.materials import make_material
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.scene.surfaces import read_surfaces
from pathskel.raytrace.scene.write import write_scene
from pathskel.raytrace.solvers.open import open_solver

EVERYTHING = {"max_paths": 1000, "gain_floor_db": -250.0}


def random_town(folder, rng):
    """Thin-walled blocks that may overlap: low and tall ones, an L, and one off the ground."""

    def block(outline):
        return translate(rotate(outline, rng.uniform(0, 90)), *rng.uniform(-18, 18, 2))

    ell = shapely.box(-8, -8, 8, 8).difference(shapely.box(0, 0, 9, 9))
    prisms = [
        Prism(block(shapely.box(-6, -4, 6, 4)), rng.uniform(2, 5), "brick"),
        Prism(block(ell), rng.uniform(8, 16), "glass"),
        Prism(block(shapely.box(-7, -5, 7, 5)), rng.uniform(9, 12), "glass", rng.uniform(3, 7)),
    ]
    materials = {
        name: make_material(name, 28e9, thickness_m=0.011) for name in ("brick", "glass", "ground")
    }
    write_scene(folder, prisms, materials, frequency_hz=28e9, ground_size_m=120)
    return folder


def unmatched(paths, others):
    return [
        (letters, positions_m)
        for letters, positions_m in paths
        if not any(
            letters == other and np.allclose(positions_m, other_m, rtol=0, atol=0.02)
            for other, other_m in others
        )
    ]


@pytest.mark.parametrize(
    ("seed", "depth", "diffraction"),
    [(1, 4, False), *((seed, 3, True) for seed in range(8, 14))],
)
def test_random_towns(tmp_path, seed, depth, diffraction):
    rng = np.random.default_rng(seed)
    scene = random_town(tmp_path, rng)
    site_m = np.append(rng.uniform(-25, 25, 2), rng.choice([1.0, 6.0, 19.0]))
    points_m = np.column_stack([rng.uniform(-30, 30, (4, 2)), [1.5, 1.5, 1.5, rng.uniform(2, 20)]])
    settings = TraceSettings(max_depth=depth, diffraction=diffraction, **EVERYTHING)

    traced = open_solver(scene, settings).trace(site_m, points_m)

    oracle = Oracle(read_surfaces(scene))
    assert not traced.truncated.any()
    assert any("D" in letters for letters in letters_of(traced)) == diffraction
    for index, point_m in enumerate(points_m):
        found, due = geometry_of(traced, index), oracle.paths(site_m, point_m, depth, diffraction)
        assert unmatched(due, found) == []
        assert unmatched(found, due) == []
        assert len(found) == len(due)
        assert traced.los[index] == any(letters == "" for letters, _ in due)


def test_a_ray_over_a_low_roof_comes_back_down_from_the_ceiling_of_a_glass_hall(tmp_path):
    prisms = [
        Prism(shapely.box(10, -50, 20, 50), 7),
        Prism(shapely.box(40, -50, 60, 50), 15, "glass"),
    ]
    solver = open_solver(make_scene(tmp_path, prisms), TraceSettings(max_depth=3))

    traced = solver.trace(np.array([0, 0.3, 6]), np.array([[112.5, 0.3, 1.5]]))

    [(letters, positions_m)] = geometry_of(traced, 0)
    assert letters == "TRT"
    np.testing.assert_allclose(positions_m[1], [45, 0.3, 15], atol=1e-5)


def test_a_slit_of_a_millimetre_lets_its_ray_through(tmp_path):
    """Two blocks, offset along the ray, leave a beam far narrower than launched rays can sample."""
    prisms = [Prism(shapely.box(40, -30, 50, 0), 30), Prism(shapely.box(70, 0.001, 80, 30), 30)]
    solver = open_solver(make_scene(tmp_path, prisms), TraceSettings(max_depth=1))

    traced = solver.trace(
        np.array([-100, 0.0005, 6]), np.array([[150, 0.0005, 1.5], [150, 0.01, 1.5]])
    )

    assert traced.los.tolist() == [True, False]


@pytest.mark.parametrize("site_m", [(0, 0, 6), (10, 0, 6), (-4, -4, 6), (0, 0, 1.5)])
def test_round_numbers_lose_and_double_nothing(tmp_path, site_m):
    """Rays through the joints of walls and along diagonals have the paths of rays beside them."""
    prisms = [
        Prism(shapely.box(-60, 10, 0, 40), 20, "glass"),
        Prism(shapely.box(0, 10, 60, 40), 30, "glass"),
        Prism(shapely.box(-60, -40, 60, -10), 20),
    ]
    solver = open_solver(make_scene(tmp_path, prisms), TraceSettings(max_depth=2, **EVERYTHING))
    grid_m = np.array([(x, y, 1.5) for x in range(-20, 21, 2) for y in range(-8, 9, 4)], float)
    grid_m = grid_m[np.linalg.norm(grid_m - site_m, axis=1) > 0]
    oracle = Oracle(read_surfaces(tmp_path))

    traced = solver.trace(np.array(site_m, float), grid_m)

    assert traced.los.all()
    for index, point_m in enumerate(grid_m):
        found = [path for path in geometry_of(traced, index) if "T" not in path[0]]
        due = [
            path
            for path in oracle.paths(np.array(site_m, float), point_m, 2, False)
            if "T" not in path[0]
        ]
        assert (unmatched(due, found), len(found)) == ([], len(due)), point_m


@pytest.mark.parametrize("site_m", [(0.3, 1.2, 6), (12.7, -2.1, 3)], ids=["open", "under a bridge"])
def test_points_under_a_bridge_over_roofs_and_far_above_the_site(tmp_path, site_m):
    prisms = [
        Prism(shapely.box(-30, 8, 30, 25), 12),
        Prism(shapely.box(-30, -25, 30, -8), 45, "glass"),
        Prism(shapely.box(10, -8, 15, 8), 11, "glass", 8),
    ]
    solver = open_solver(make_scene(tmp_path, prisms), TraceSettings(max_depth=2, **EVERYTHING))
    site_m = np.array(site_m, float)
    points_m = np.array(
        [(12.3, 1.1, 1.5), (12.1, 2, 13), (-15, 15.3, 12.4), (-11, 17, 40), (*site_m[:2], 120)]
    )
    traced, oracle = solver.trace(site_m, points_m), Oracle(read_surfaces(tmp_path))
    for index, point_m in enumerate(points_m):
        found, due = geometry_of(traced, index), oracle.paths(site_m, point_m, 2, False)
        assert (unmatched(due, found), len(found)) == ([], len(due)), point_m
    direct = ~traced.interactions.any(axis=1)
    distances_m = np.linalg.norm(points_m[traced.point_index[direct]] - site_m, axis=1)
    friis_db = 20 * np.log10(299_792_458 / 28e9 / (4 * np.pi * distances_m))
    assert traced.gain_db[direct] == pytest.approx(friis_db, abs=0.01)
