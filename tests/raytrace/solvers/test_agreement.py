"""The chain solver against stock Sionna, in the default city and at other carriers."""

import numpy as np
import pytest
import shapely
from brute_force import Oracle
from scenes import make_scene
from traced import geometry_of, positions_of

from pathskel.raytrace.fields.interface import DIFFRACTION, TraceSettings
from pathskel.raytrace.scene.materials import Medium, make_material
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.scene.surfaces import read_surfaces
from pathskel.raytrace.scene.write import write_scene
from pathskel.raytrace.solvers.agreement import found_in
from pathskel.raytrace.solvers.open import open_solver
from pathskel.raytrace.solvers.reference import ReferenceSolver

BLOCKS = [
    Prism(shapely.box(0, 0, 30, 21), 18, "brick"),
    Prism(shapely.Polygon([(-42, 2), (-15, 0), (-13, 30), (-40, 33)]), 25, "glass"),
    Prism(shapely.box(-35, -45, 20, -17), 12, "brick"),
]


def both(scene, settings, site_m, points_m, rays):
    stock = ReferenceSolver(scene, settings, rays=rays, points_per_call=len(points_m))
    return open_solver(scene, settings).trace(site_m, points_m), stock.trace(site_m, points_m)


@pytest.mark.parametrize(("diffraction", "recall"), [(False, 0.995), (True, 0.99)])
def test_the_default_city(small_city, diffraction, recall):
    city = small_city("layout")
    scene, site_m = city.data("scene"), positions_of(city, "sites")[0]
    points_m = np.random.default_rng(0).permutation(positions_of(city, "points"))[:48]

    ours, stock = both(scene, TraceSettings(diffraction=diffraction), site_m, points_m, 50_000)

    # With few rays, stock misses strong paths, and its top five reach further down than ours.
    weakest_db = np.full(len(points_m), -np.inf)
    weakest_db[ours.point_index[ours.rank == 24]] = ours.gain_db[ours.rank == 24]
    due = (stock.rank < 5) & (stock.gain_db > weakest_db[stock.point_index])
    assert due.sum() > 100
    # A diffracted path that is strong by Sionna's gain can be tens of decibels weaker by the UTD.
    deep = TraceSettings(diffraction=True, max_paths=1000, gain_floor_db=-200)
    listed = open_solver(scene, deep).trace(site_m, points_m) if diffraction else ours
    assert found_in(stock, listed)[due].mean() >= recall
    assert (ours.los == stock.los).all()
    oracle = Oracle(read_surfaces(scene))
    for index, point_m in enumerate(points_m[:24]):
        for path in geometry_of(ours, index):
            assert oracle.is_real(site_m, point_m, *path), (point_m, path)


@pytest.mark.parametrize("frequency_hz", [3.5e9, 39e9, 60e9])
def test_a_rooftop_site_at_other_carriers(tmp_path, frequency_hz):
    # ITU gives no brick at 60 GHz.
    materials = {
        "brick": make_material(
            "brick", frequency_hz, own=Medium(3.91, 0.04), loss_db=28.3, loss_frequency_hz=28e9
        ),
        "glass": make_material("glass", frequency_hz, loss_db=3.9, loss_frequency_hz=28e9),
        "ground": make_material("ground", frequency_hz, thickness_m=1.0),
    }
    write_scene(tmp_path, BLOCKS, materials, frequency_hz=frequency_hz, ground_size_m=300)
    points_m = np.array([(-7, 12, 1.5), (5, -8, 1.5), (45, -30, 1.5), (-60, 20, 1.5), (9, 40, 1.5)])
    settings = TraceSettings(max_depth=3, max_paths=200, diffraction=True)

    ours, stock = both(tmp_path, settings, np.array([4.0, 6.0, 21.0]), points_m, 50_000)

    top = stock.rank < 5
    assert (stock.interactions[top] == DIFFRACTION).any()
    assert found_in(stock, ours)[top].all()


def test_the_reference_solver_is_chosen_by_name(tmp_path):
    solver = open_solver(make_scene(tmp_path, []), TraceSettings(solver="reference", max_depth=0))
    paths = solver.trace(np.array([0.0, 0, 6]), np.array([[9.0, 0, 1.5], [0, 3, 1.5]]))

    assert isinstance(solver, ReferenceSolver)
    assert paths.point_index.tolist() == [0, 1]


def test_stocks_askew_copy_of_a_reflection_is_dropped(tmp_path):
    """Stock also mirrors the site in the plane of the neighbour, whose facade is 0.2° off."""
    blocks = [
        Prism(shapely.box(-30, 0, 0, 20), 20),
        Prism(shapely.Polygon([(0, 0), (30, 0.1), (30, 20), (0, 20)]), 20),
    ]
    points_m = np.array([(-20, -15, 1.5), (-3, -9, 1.5), (-8, -30, 1.5)])
    scene, site_m = make_scene(tmp_path, blocks), np.array([-1, -0.5, 6])

    ours, stock = both(scene, TraceSettings(max_depth=1), site_m, points_m, 50_000)

    assert len(stock.rank) == len(ours.rank) == 9
    assert found_in(stock, ours).all()
