"""What may not change a link's paths: its company, the threads, and the pruning."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event

import numpy as np
import pytest
import shapely
from scenes import make_scene
from shapely.affinity import rotate
from traced import letters_of, link_bytes, positions_of

from pathskel.common.errors import ArgumentError, PathskelError
from pathskel.raytrace.beams import parallel
from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.fields.query import BLOCK_RADIUS_M, MARGIN_DB, make_query
from pathskel.raytrace.fields.top_paths import close
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.solvers import chain
from pathskel.raytrace.solvers.chain import ChainSolver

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
    reversed_in_two_queries = solver.trace(site_m, np.vstack([points_m[::-1], (0, 0, 70)]))

    assert together.truncated.any()
    assert link_bytes(alone, 0) == link_bytes(together, 7)
    for index in range(len(points_m)):
        assert link_bytes(reversed_in_two_queries, len(points_m) - 1 - index) == link_bytes(
            together, index
        )


def test_sixty_four_threads_do_little_more_work_than_one_and_list_the_same(city):
    folder, site_m, points_m = city
    scene, settings = ChainSolver(folder, TraceSettings())._scene, TraceSettings()
    found = []
    for threads in (1, 64):
        query = make_query(scene, site_m, points_m, settings)
        top = parallel.search_site(scene, query, 8, threads)
        close(top, np.zeros(len(points_m)))
        listed = np.arange(top.entries.shape[1]) < top.counts[:, None]
        found.append((top.work, top.counts.tolist(), top.entries["amplitude"][listed].tolist()))
    (one, *alone), (many, *together) = found
    assert alone == together
    for kind in ("beams", "paths"):
        assert 0 < many[kind] <= 1.2 * one[kind]


@pytest.mark.parametrize(("diffraction", "max_depth"), [(False, 5), (True, 3)])
def test_pruning_loses_nothing(city, diffraction, max_depth):
    scene, site_m, points_m = city
    settings = TraceSettings(
        max_depth=max_depth,
        diffraction=diffraction,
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


@pytest.fixture(scope="module")
def low_roofs(tmp_path_factory):
    """Roofs at the site's own height, so that its rays graze their edges."""
    rng = np.random.default_rng(0)
    centres_m = [(x, y) for x in (-30, -10, 10, 30) for y in (-30, -10, 10, 30)]
    blocks = [
        Prism(rotate(shapely.box(x - 4, y - 5, x + 4, y + 5), rng.uniform(0, 90)), SITE_M[2])
        for x, y in centres_m
    ]
    points_m = np.column_stack([rng.uniform(-45, 45, (300, 2)), np.full(300, 1.5)])
    return make_scene(tmp_path_factory.mktemp("low_roofs"), blocks), SITE_M, points_m


@pytest.mark.parametrize("max_paths", [2, 25])
def test_pruning_loses_nothing_where_rays_graze_the_roofs(low_roofs, max_paths):
    scene, site_m, points_m = low_roofs
    settings = TraceSettings(max_depth=3, diffraction=True)
    pruned = ChainSolver(scene, replace(settings, max_paths=max_paths)).trace(site_m, points_m)

    unpruned = replace(settings, max_paths=1000, gain_floor_db=-200)
    everything = ChainSolver(scene, unpruned).trace(site_m, points_m)

    due = (everything.gain_db >= settings.gain_floor_db) & (everything.rank < max_paths)
    assert pruned.truncated.mean() > 0.5
    for name in ("point_index", "gain_db", "delay_s"):
        np.testing.assert_array_equal(getattr(pruned, name), getattr(everything, name)[due])


@pytest.mark.parametrize("place", ["city", "low_roofs"])
def test_sionna_is_within_the_margin_of_the_estimates_that_choose_the_paths(request, place):
    folder, site_m, points_m = request.getfixturevalue(place)
    settings = TraceSettings()
    solver = ChainSolver(folder, settings)
    query = make_query(solver._scene, site_m, points_m, settings)
    top = parallel.search_site(solver._scene, query, 25, threads=1)
    flat = parallel.flatten(solver._scene, query, top, threads=1)

    targets_m = points_m.astype(np.float32).repeat(top.counts, axis=0)
    sionna = solver._fields.coefficients(site_m, targets_m, flat)

    assert len(sionna) > 500
    assert np.abs(20 * np.log10(np.abs(sionna / flat.estimate))).max() <= MARGIN_DB
    assert np.quantile(np.abs(flat.estimate / sionna - 1), 0.99) < 0.005


def test_stacks_that_are_too_small_grow(city, monkeypatch):
    scene, site_m, points_m = city
    solver = ChainSolver(scene, TraceSettings(max_depth=3, diffraction=True))
    roomy = solver.trace(site_m, points_m)

    monkeypatch.setattr(parallel, "_FIRST_BEAMS", 2)
    monkeypatch.setattr(parallel, "_FIRST_INTERVALS", 1)
    grown = solver.trace(site_m, points_m)

    assert len(roomy.rank) > 500
    for index in range(len(points_m)):
        assert link_bytes(grown, index) == link_bytes(roomy, index)


def test_ctrl_c_stops_a_search_that_is_under_way(street, monkeypatch):
    scene = ChainSolver(street, TraceSettings())._scene
    query = make_query(scene, SITE_M, np.array([[30.0, 4, 1.5]]), TraceSettings())
    search, begun, interrupted = parallel.search, Event(), Event()

    def slow_search(*arguments):
        begun.set()
        interrupted.wait()
        search(*arguments)

    class Pool(ThreadPoolExecutor):
        def submit(self, *task):
            super().submit(*task)
            begun.wait()
            raise KeyboardInterrupt

        def shutdown(self, wait):
            interrupted.set()
            super().shutdown(wait)

    monkeypatch.setattr(parallel, "search", slow_search)
    monkeypatch.setattr(parallel, "ThreadPoolExecutor", Pool)
    with pytest.raises(KeyboardInterrupt):
        parallel.search_site(scene, query, 25, threads=1)

    # The point is in sight, and in the very beam that had been begun.
    assert not query.los.any()
    monkeypatch.undo()
    parallel.search_site(scene, query._replace(cancelled=np.zeros(1, bool)), 25, 1)
    assert query.los.all()


def test_duplicates_neither_show_nor_take_a_place(tmp_path, monkeypatch):
    """A facade bent inward by 0.01° at a party wall mirrors the same ray on both sides of it."""
    halves = [
        Prism(shapely.Polygon([(side * 50, 9.995), (0, 10), (0, 30), (side * 50, 30)]), 20)
        for side in (-1, 1)
    ]
    scene = make_scene(tmp_path, halves)
    monkeypatch.setattr(chain, "_SPARE_PATHS", 1)
    solver = ChainSolver(scene, TraceSettings(max_depth=2, max_paths=4, gain_floor_db=-125))
    site_m, points_m = np.array([-20.0, 0, 6]), np.array([[20.0, 0, 1.5], [25, 0, 1.5]])

    query = make_query(solver._scene, site_m, points_m, solver._settings)
    assert parallel.search_site(solver._scene, query, 20, 1).counts.tolist() == [6, 4]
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
    ("site_m", "point_m", "argument"),
    [
        ((0, 0, 6), (5, 0, -1), "points_m"),
        ((0, 0, 0), (5, 0, 1), "site_m"),
        ((0, 20, 20), (5, 0, 1), "site_m"),
        ((1e6, 0, 6), (5, 0, 1), "site_m"),
        ((0, 0, 6), (1e6, 0, 1), "points_m"),
        ((0, 0, 6), (5, 0, 1e13), "points_m"),
        ((0, 0, 6), (5, 0, np.nan), "points_m"),
    ],
)
def test_a_position_outside_the_air_is_refused(street, site_m, point_m, argument):
    with pytest.raises(ArgumentError, match=rf"^{argument}: the position .* raise it or move it"):
        ChainSolver(street, TraceSettings()).trace(np.array(site_m), np.array([point_m]))


def test_a_mesh_from_elsewhere_is_refused(tmp_path):
    scene = make_scene(tmp_path, [Prism(shapely.box(0, 0, 9, 9), 5)])
    mesh = scene / "meshes" / "brick.ply"
    data = mesh.read_bytes()

    mesh.write_bytes(data[:-3])
    with pytest.raises(PathskelError, match=r"brick\.ply: not a mesh as pathskel writes"):
        ChainSolver(scene, TraceSettings())
    mesh.write_bytes(data.replace(np.float32(5).tobytes(), np.float32(7).tobytes(), 1))
    with pytest.raises(ArgumentError, match=r"^solver: .* needs closed buildings with vertical"):
        ChainSolver(scene, TraceSettings())


def test_sionnas_kernel_is_compiled_once_wherever_its_inputs_lie_in_memory(street):
    from pathskel.raytrace.sionna.scene import dr

    solver, kernels = ChainSolver(street, TraceSettings()), []
    for count in range(20, 30):
        points_m = np.linspace((-40, 1, 1.5), (40, 2, 1.5), count)
        with dr.scoped_set_flag(dr.JitFlag.KernelHistory):
            solver.trace(SITE_M, points_m)
        kernels.append(max(dr.kernel_history(), key=lambda it: it.get("operation_count", 0)))
    assert len({kernel["hash"] for kernel in kernels}) == 1


def test_each_point_is_in_one_block_of_its_cell_and_within_its_radius(city):
    folder, site_m, points_m = city
    scene = ChainSolver(folder, TraceSettings())._scene
    query = make_query(scene, site_m, points_m, TraceSettings())
    points, blocks = query.points, query.blocks
    sizes = blocks["end_point"] - blocks["first_point"]
    cells = np.arange(len(query.first_block) - 1).repeat(np.diff(query.first_block))
    plan_m = points["position_m"]["x"] + 1j * points["position_m"]["y"]

    assert sorted(points["index"]) == list(range(len(points_m)))
    assert np.array_equal(cells.repeat(sizes), points["cell"])
    assert np.abs(plan_m - blocks["centre_m"].repeat(sizes)).max() < BLOCK_RADIUS_M
