"""What may not change a link's paths: its company, the threads, and the pruning."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scenes import make_scene
from traced import letters_of, link_bytes, positions_of

from pathskel.common.errors import PathskelError
from pathskel.raytrace.scene.prism import Prism
from pathskel.raytrace.solvers.chain import crew
from pathskel.raytrace.solvers.chain import solver as chain
from pathskel.raytrace.solvers.chain.job import make_job
from pathskel.raytrace.solvers.chain.solver import ChainSolver
from pathskel.raytrace.solvers.types import TraceSettings

SITE_M = np.array([0.0, 0.0, 6.0])


@pytest.fixture(scope="module")
def city(small_city):
    """The default city's scene, its second site, and some of its points."""
    city = small_city("layout")
    points_m = np.random.default_rng(1).permutation(positions_of(city, "points"))[:120]
    return city.data("scene"), positions_of(city, "sites")[1], points_m


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    blocks = [Prism(shapely.box(-50, 10, 50, 30), 20), Prism(shapely.box(-50, -30, 50, -10), 20)]
    return make_scene(tmp_path_factory.mktemp("street"), blocks)


@pytest.mark.parametrize("diffraction", [False, True])
def test_a_link_has_the_same_bits_in_any_call(city, diffraction, monkeypatch):
    scene, site_m, points_m = city
    settings = TraceSettings(diffraction=diffraction)
    together = ChainSolver(scene, settings, threads=1).trace(site_m, points_m)

    solver = ChainSolver(scene, settings, threads=3)
    alone = solver.trace(site_m, points_m[7:8])
    monkeypatch.setattr(chain, "most_points", lambda *_: 80)
    reversed_in_two_jobs = solver.trace(site_m, np.vstack([points_m[::-1], (0, 0, 70)]))

    assert together.truncated.any()
    assert link_bytes(alone, 0) == link_bytes(together, 7)
    for index in range(len(points_m)):
        assert link_bytes(reversed_in_two_jobs, len(points_m) - 1 - index) == link_bytes(
            together, index
        )


@pytest.mark.parametrize(
    ("diffraction", "exact", "max_depth"), [(False, False, 5), (True, False, 3), (True, True, 3)]
)
def test_pruning_loses_nothing(city, diffraction, exact, max_depth):
    scene, site_m, points_m = city
    settings = TraceSettings(
        max_depth=max_depth,
        diffraction=diffraction,
        exact_diffraction=exact,
        max_paths=6,
        gain_floor_db=-150,
    )
    pruned = ChainSolver(scene, settings).trace(site_m, points_m)

    unpruned = replace(settings, max_paths=1000, gain_floor_db=-250)
    everything = ChainSolver(scene, unpruned).trace(site_m, points_m)

    due = np.bincount(everything.point_index[everything.gain_db >= -150], minlength=len(points_m))
    assert len(everything.rank) > 2 * len(pruned.rank)
    assert np.bincount(pruned.point_index, minlength=len(due)).tolist() == due.clip(max=6).tolist()
    assert (pruned.truncated == (due > 6)).all()
    for index in np.flatnonzero(due):
        limit = min(due[index], 6)
        assert link_bytes(pruned, index, limit=limit) == link_bytes(everything, index, limit=limit)


def test_the_estimates_that_choose_the_paths_agree_with_sionna(city):
    scene, site_m, points_m = city
    solver = ChainSolver(scene, TraceSettings(diffraction=True, exact_diffraction=False))
    job = make_job(solver._world, site_m, points_m, solver._settings)
    with ThreadPoolExecutor(1) as pool:
        listing, counts = crew.list_paths(pool, 1, solver._world, job, 25, meanwhile=int)

    targets_m = points_m.astype(np.float32).repeat(counts, axis=0)
    sionna = solver._fields.coefficients(site_m, targets_m, listing, exact_diffraction=False)

    error = np.abs(listing.estimate / sionna - 1)
    assert 500 < listing.diffracted.sum() < len(error) - 500
    assert np.quantile(error, 0.99) < 0.005
    assert error.max() < 0.1


def test_twins_neither_show_nor_take_a_place(tmp_path, monkeypatch):
    """A facade bent inward by 0.01° at a party wall mirrors the same ray on both sides of it."""
    halves = [
        Prism(shapely.Polygon([(side * 50, 9.995), (0, 10), (0, 30), (side * 50, 30)]), 20)
        for side in (-1, 1)
    ]
    scene = make_scene(tmp_path, halves)
    monkeypatch.setattr(chain, "_SPARE_PLACES", 1)
    solver = ChainSolver(scene, TraceSettings(max_depth=2, max_paths=4, gain_floor_db=-125))
    site_m, points_m = np.array([-20.0, 0, 6]), np.array([[20.0, 0, 1.5], [25, 0, 1.5]])

    assert solver._trace(site_m, points_m, 20)[1].tolist() == [6, 4]
    paths = solver.trace(site_m, points_m)

    assert sorted(letters_of(paths)[:4]) == sorted(letters_of(paths)[4:]) == ["", "R", "R", "RR"]
    assert not paths.truncated.any()


def test_a_line_of_sight_below_the_floor_is_still_recorded(street):
    paths = ChainSolver(street, TraceSettings(gain_floor_db=-60)).trace(
        SITE_M, np.array([[150, 1, 1.5], [0, 50, 1.5]])
    )
    assert (len(paths.rank), paths.los.tolist()) == (0, [True, False])


def test_no_points_give_no_paths(street):
    paths = ChainSolver(street, TraceSettings()).trace(SITE_M, np.empty((0, 3)))
    assert (paths.positions_m.shape, paths.los.shape) == ((0, 5, 3), (0,))


def test_a_point_right_under_the_site(street):
    paths = ChainSolver(street, TraceSettings(max_depth=1)).trace(SITE_M, np.array([[0, 0, 1.5]]))

    assert letters_of(paths) == ["", "R", "R", "R"]
    assert paths.aod_zenith_deg[:2].tolist() == [180, 180]


@pytest.mark.parametrize(
    ("site_m", "point_m"),
    [
        ((0, 0, 6), (5, 0, -1)),
        ((0, 0, 0), (5, 0, 1)),
        ((0, 20, 20), (5, 0, 1)),
        ((0, 0, 6), (1e6, 0, 1)),
    ],
)
def test_a_position_outside_the_air_is_refused(street, site_m, point_m):
    with pytest.raises(PathskelError, match=r"layout: the position .* raise it or move it"):
        ChainSolver(street, TraceSettings()).trace(np.array(site_m), np.array([point_m]))


def test_a_mesh_from_elsewhere_is_refused(tmp_path):
    scene = make_scene(tmp_path, [Prism(shapely.box(0, 0, 9, 9), 5)])
    mesh = scene / "meshes" / "brick.ply"
    data = mesh.read_bytes()

    mesh.write_bytes(data[:-3])
    with pytest.raises(PathskelError, match=r"brick\.ply: not a mesh as the scene stage writes"):
        ChainSolver(scene, TraceSettings())
    mesh.write_bytes(data.replace(np.float32(5).tobytes(), np.float32(7).tobytes(), 1))
    with pytest.raises(PathskelError, match="needs closed buildings with upright walls and level"):
        ChainSolver(scene, TraceSettings())
