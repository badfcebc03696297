"""Interiors, trees, a site's own wall and both polarisations, in both solvers."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from estimating import EstimatingSolver
from scenes import INDOOR_DB_PER_M, foliage_db, make_scene
from traced import coefficients_of, geometry_of, letters_of

from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.solvers.chain import ChainSolver
from pathskel.raytrace.solvers.reference import ReferenceSolver

C_M_PER_S = 299_792_458
HALLS = [
    Prism(shapely.box(10, -20, 20, 21), 10, "glass"),
    Prism(shapely.box(20, -20, 26, 21), 10, "glass"),
    Prism(shapely.box(-40, -20, -30, 21), 30),
]
CROWNS = [
    (shapely.box(-5, 30, 5, 34), 3, 9),
    (shapely.box(-4, 33, 4, 37), 4, 8),
    (shapely.box(-9, -60, 9, -30) - shapely.box(-5, -50, 5, -35), 0, 12),
    (shapely.box(8, -2, 12, 2), 3, 9),
]
SETTINGS = TraceSettings(max_depth=3, max_paths=100, gain_floor_db=-200, polarisation="both")
SITE_M, ABOVE_M = (0, 0, 6), (9, 12, 22)
CASES = {
    "indoors, past a crown that reaches into the wall": (SITE_M, (15, 0, 6), "T", 5, 2),
    "through a party wall": (SITE_M, (40, 0, 6), "TTT", 16, 2),
    "back off a party wall": (SITE_M, (0, 50 / 3, 6), "TRT", 20 * 13 / 12, 0),
    "through overlapping crowns": (SITE_M, (0, 50, 6), "", 0, 7),
    "over them": (SITE_M, (0, 50, 16), "", 0, 0),
    "under them": (SITE_M, (0, 38, 1), "", 0, 0),
    "through a wood with a clearing": (SITE_M, (0, -70, 6), "", 0, 15),
    "into the clearing": (SITE_M, (0, -40, 6), "", 0, 5),
    "through a roof": (ABOVE_M, (17.25, 12, 2.2), "T", 7.8 * 13 / 12, 0),
}


def solver_named(name, scene, settings):
    if name == "chain":
        return ChainSolver(scene, settings)
    settings = replace(settings, solver=name)
    return ReferenceSolver(scene, settings, rays=50_000, points_per_call=10)


@pytest.fixture(scope="module")
def halls(tmp_path_factory):
    return make_scene(tmp_path_factory.mktemp("halls"), HALLS, lossy=True, crowns=CROWNS)


@pytest.mark.parametrize("name", ["chain", "reference"])
def test_a_path_loses_by_its_lengths_indoors_and_in_crowns(halls, tmp_path, name):
    solver = solver_named(name, halls, SETTINGS)
    lossless = EstimatingSolver(make_scene(tmp_path, HALLS), SETTINGS)
    for case, (site_m, point_m, letters, indoor_m, foliage_m) in CASES.items():
        ends_m = np.array(site_m, float), np.array([point_m], float)
        paths, bare = solver.trace(*ends_m), lossless.trace(*ends_m)
        row, bare_row = letters_of(paths).index(letters), letters_of(bare).index(letters)
        lengths_m = paths.extras[["indoor_m", "foliage_m"]][row].item()
        assert lengths_m == pytest.approx((indoor_m, foliage_m), abs=0.01), case
        loss_db = INDOOR_DB_PER_M * indoor_m + foliage_db(foliage_m)
        due = coefficients_of(bare)[bare_row] * 10 ** (-loss_db / 20)
        assert coefficients_of(paths)[row] == pytest.approx(due, abs=0.01 * abs(due).max()), case


def assert_same_coefficients(paths, others):
    """Each path of `others` is in `paths`, with all four coefficients to 2% of the largest."""
    found = coefficients_of(paths)
    for row, due in enumerate(coefficients_of(others)):
        apart_m = abs(paths.positions_m - others.positions_m[row]).max(axis=(1, 2))
        same = np.where(paths.point_index == others.point_index[row], apart_m, np.inf).argmin()
        assert letters_of(paths)[same] == letters_of(others)[row]
        assert found[same] == pytest.approx(due, abs=0.02 * abs(due).max())


def test_all_four_coefficients_are_stock_sionnas_and_so_are_their_estimates(halls):
    site_m, points_m = (
        np.array([-11.0, -7, 19]),
        np.array([(-3, 14, 1.5), (14, 9, 3), (-22, 3, 2), (3, -12, 4)]),
    )
    stock = solver_named("reference", halls, SETTINGS).trace(site_m, points_m)
    magnitudes = abs(coefficients_of(stock))
    assert (magnitudes.min(axis=1) > 0.1 * magnitudes.max(axis=1)).sum() >= 4
    for solver in (ChainSolver, EstimatingSolver):
        assert_same_coefficients(solver(halls, SETTINGS).trace(site_m, points_m), stock)


@pytest.mark.parametrize("name", ["chain", "reference"])
def test_deep_woodland_takes_no_more_than_its_maximum_so_the_direct_path_stays(tmp_path, name):
    scene = make_scene(tmp_path, [], crowns=[(shapely.box(10, -50, 90, 50), 0, 20)])
    settings = TraceSettings(max_depth=1, max_paths=1, gain_floor_db=-180)
    paths = solver_named(name, scene, settings).trace(
        np.array([0.0, 0, 6]), np.array([[99.0, 0, 6]])
    )
    free_space_db = 20 * np.log10(C_M_PER_S / 28e9 / (4 * np.pi * 99))
    # Without the maximum, 80 m would take 160 dB.
    assert foliage_db(80) == pytest.approx(76.9, abs=0.1)
    assert paths.gain_db == pytest.approx([free_space_db - foliage_db(80)], abs=0.02)


def test_paths_are_ranked_and_cut_by_their_total(halls):
    """At Brewster's angle the ground reflects H alone, and that path must not be lost."""
    site_m = np.array([-20.0, 0, 6])
    points_m = np.array([(-20, y_m, 1.5) for y_m in range(4, 30, 2)])
    every = ChainSolver(halls, SETTINGS).trace(site_m, points_m)
    best = ChainSolver(halls, replace(SETTINGS, max_paths=2)).trace(site_m, points_m)

    same_link = np.diff(every.point_index) == 0
    totals_db = 10 * np.log10((abs(coefficients_of(every)) ** 2).sum(axis=1))
    assert np.diff(totals_db)[same_link].max() < 1e-4  # Gains are stored in single precision.
    assert (np.diff(every.gain_db)[same_link & (every.rank[1:] == 2)] > 5).any()
    assert best.delay_s.tolist() == every.delay_s[every.rank < 2].tolist()


@pytest.mark.parametrize("name", ["chain", "reference"])
def test_only_a_first_bounce_off_the_sites_own_wall_is_dropped(halls, name):
    points_m = np.array([(-12, 9, 1.5), (-25, -14, 1.5), (15, 4, 3)])
    with_bounce, without = (
        solver_named(name, halls, replace(SETTINGS, own_wall_bounce=it)) for it in (True, False)
    )
    for off_wall_m in (0.5, 1.5):
        site_m = np.array([-30 + off_wall_m, 2, 6])
        every, fewer = with_bounce.trace(site_m, points_m), without.trace(site_m, points_m)
        paths = [path for index in range(3) for path in geometry_of(every, index)]
        bounces = [
            [a == "R" and abs(b[0] + 30) < 0.01 for a, b in zip(*it, strict=True)] for it in paths
        ]
        is_first = np.array([any(it[:1]) for it in bounces])
        assert is_first.any()
        assert any(any(it[1:]) for it in bounces)
        due_s = every.delay_s[~(is_first & (off_wall_m < 1))]
        assert fewer.delay_s == pytest.approx(due_s, abs=0.005 / C_M_PER_S)
