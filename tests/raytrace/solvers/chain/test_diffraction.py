"""Diffraction at a building's edges against closed forms, and where Sionna departs from them."""

from functools import partial

import numpy as np
import pytest
import shapely
from estimating import EstimatingSolver
from scenes import make_scene
from traced import coefficients_of, letters_of

from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.scene.materials import Medium, make_material
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.scene.write import write_scene
from pathskel.raytrace.solvers.chain import ChainSolver
from pathskel.raytrace.solvers.reference import ReferenceSolver

C_M_PER_S = 299_792_458
WAVENUMBER = 2 * np.pi * 28e9 / C_M_PER_S
BLOCK = Prism(shapely.box(0, 0, 100, 100), 80)
SITE_M = (-15, 20, 6)


def trace(scene, points_m, *, site_m=SITE_M, max_depth=3, solver="chain"):
    settings = TraceSettings(
        solver=solver, max_depth=max_depth, diffraction=True, gain_floor_db=-200
    )
    made = ChainSolver if solver == "chain" else partial(ReferenceSolver, rays=50_000)
    return made(scene, settings).trace(np.array(site_m, float), np.array(points_m, float))


def shortest_db(paths, letters):
    """The gain of each link's shortest path with these interactions."""
    delay_s = np.where(np.array(letters_of(paths)) == letters, paths.delay_s, np.inf)
    links = paths.point_index == np.arange(len(paths.los))[:, None]
    return paths.gain_db[np.where(links, delay_s, np.inf).argmin(axis=1)]


@pytest.fixture(scope="module")
def metal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metal")
    metal = make_material("brick", 28e9, own=Medium(1, 1e9), thickness_m=0.1)
    materials = {"brick": metal, "ground": metal}
    write_scene(folder, [BLOCK], materials, frequency_hz=28e9, ground_size_m=400)
    return folder


def keller_db(source_m, point_m, *, soft=True):
    """A perfectly conducting wedge that fills x, y > 0. It is soft to an E along its edge."""
    n = 1.5
    # Angles run from the face along +y round to the face along +x.
    arrival, departure = (
        (np.arctan2(y, x) - np.pi / 2) % (2 * np.pi) for x, y, _ in (source_m, point_m)
    )
    before_m, after_m = np.hypot(*source_m[:2]), np.hypot(*point_m[:2])
    sine = np.sin(np.arctan2(before_m + after_m, source_m[2] - point_m[2]))
    before_m, after_m = before_m / sine, after_m / sine
    incident, reflected = (
        1 / (np.cos(np.pi / n) - np.cos(angle / n))
        for angle in (departure - arrival, departure + arrival)
    )
    coefficient = incident - reflected if soft else incident + reflected
    coefficient *= np.sin(np.pi / n) / (n * np.sqrt(2 * np.pi * WAVENUMBER) * sine)
    spreading = np.sqrt(before_m * after_m * (before_m + after_m))
    return 20 * np.log10(abs(coefficient) / (2 * WAVENUMBER * spreading))


@pytest.mark.parametrize("site_m", [SITE_M, (-15, -9, 6)], ids=["one face lit", "both lit"])
def test_a_metal_corner_follows_keller(metal, site_m):
    points_m = [(30, -10, 1.5), (-4, -30, 1.5), (-30, 3, 1.5), (-6, 30, 1.5)]
    found_db = shortest_db(trace(metal, points_m, site_m=site_m), "D")
    assert found_db == pytest.approx([keller_db(site_m, p) for p in points_m], abs=0.05)


def test_a_metal_roof_edge_follows_keller(metal):
    paths = trace(metal, [(-12, 50, 40)], site_m=(20, 50, 86))
    due_db = keller_db((-6, 20, 0), (40, -12, 0), soft=False)
    assert shortest_db(paths, "D") == pytest.approx([due_db], abs=0.05)


def test_a_bounce_on_metal_ground_gives_the_gain_at_the_points_image(metal):
    found_db = shortest_db(trace(metal, [(30, -10, 1.5)]), "DR")
    assert found_db == pytest.approx([keller_db(SITE_M, (30, -10, -1.5))], abs=0.05)


def jump(scene, x_m, *, solver="chain", step_m=1e-4):
    """The step in the summed field across a boundary at (x, -20), relative to free space."""
    paths = trace(scene, [(x_m - step_m, -20, 6), (x_m + step_m, -20, 6)], solver=solver)
    excess_m = (
        paths.delay_s * C_M_PER_S
        - np.hypot(15, 20)
        - np.hypot(x_m + (paths.point_index - 0.5) * 2 * step_m, 20)
    )
    fields = 10 ** (paths.gain_db / 20) * np.exp(1j * (paths.phase_rad - WAVENUMBER * excess_m))
    near = np.abs(excess_m) < 0.01
    assert near.sum() == 3
    return abs(fields[near] @ (2 * paths.point_index[near] - 1)) * 2 * WAVENUMBER * 50


@pytest.mark.parametrize("x_m", [15, -15], ids=["shadow", "reflection"])
def test_the_field_is_continuous_across_the_boundaries_of_a_brick_corner(tmp_path, x_m):
    assert jump(make_scene(tmp_path, [BLOCK]), x_m) < 0.01


def test_sionnas_gain_depends_on_the_depth_left_over(metal):
    at_2_db, at_3_db = (
        shortest_db(trace(metal, [(30, -10, 1.5)], max_depth=depth, solver="reference"), "DR")
        for depth in (2, 3)
    )
    assert at_3_db < at_2_db - 4


def test_sionnas_field_doubles_the_step_at_a_reflection_boundary(metal):
    # Sionna's geometry is in single precision, so its boundaries are millimetres wide.
    assert jump(metal, -15, step_m=0.01) < 0.15
    assert jump(metal, -15, solver="reference", step_m=0.01) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("materials", [("brick", "glass"), ("glass", "brick")], ids="-".join)
def test_a_corner_of_two_materials_diffracts_on_request_and_leaves_no_step(tmp_path, materials):
    halves = [
        Prism(shapely.Polygon([(0, 0), corner_m, (100, 100)]), 80, material, building_id="one")
        for corner_m, material in zip([(0, 100), (100, 0)], materials, strict=True)
    ]
    scene = make_scene(tmp_path, halves, lossy=True)

    def across(site_m, point_m, mixed_edges):
        """The summed fields on both sides of a boundary, relative to free space."""
        settings = TraceSettings(
            max_depth=1, diffraction=True, mixed_edges=mixed_edges, polarisation="both"
        )
        points_m = np.add(point_m, [(-1e-4, 0, 0), (1e-4, 0, 0)])
        paths = EstimatingSolver(scene, settings).trace(np.array(site_m, float), points_m)
        length_m = paths.delay_s * C_M_PER_S
        near = abs(length_m - np.hypot(50, site_m[2] - point_m[2])) < 0.01
        by_edge_m = np.hypot(25 + np.hypot(*points_m.T[:2]), site_m[2] - point_m[2])
        excess_m = length_m - by_edge_m[paths.point_index]
        fields = coefficients_of(paths) * np.exp(-1j * WAVENUMBER * excess_m)[:, None]
        sides = near & (paths.point_index == [[0], [1]])
        return sides @ fields * 2 * WAVENUMBER * 50, np.array(letters_of(paths))[near]

    # The shadow of each face, and the reflection off each.
    for site_m, point_m in [
        ((-15, 20, 6), (15, -20, 6)),
        ((20, -15, 6), (-20, 15, 20)),
        ((-15, 20, 6), (-15, -20, 20)),
        ((20, -15, 6), (-20, -15, 6)),
    ]:
        fields, letters = across(site_m, point_m, False)
        assert "D" not in letters
        assert abs(fields[1] - fields[0]).max() > 0.1
        fields, letters = across(site_m, point_m, True)
        assert sum(letters == "D") == 2
        assert abs(fields[1] - fields[0]).max() < 0.01
