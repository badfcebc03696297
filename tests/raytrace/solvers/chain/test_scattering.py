"""Diffuse scattering against Lambert's law, and what its few paths must keep of the many."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from brute_force import Oracle, dot, unit, wall_elements
from estimating import EstimatingSolver
from scenes import CROSSROADS, SCATTERING, XPD, foliage_db, fresnel, make_scene
from shapely.affinity import rotate
from traced import coefficients_of, geometry_of, is_scattered, letters_of, link_bytes, link_powers

from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.scattering import diffuse as scattering
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.scene.surfaces import read_surfaces

C_M_PER_S = 299_792_458
APERTURE_M2 = (C_M_PER_S / 28e9) ** 2 / (4 * np.pi)
"""That of an isotropic antenna."""
SITE_M = np.array([-30.2, 5.5, 6.0])
PANEL = Prism(shapely.Polygon([(0, -1), (0, 1), (-0.1, 0)]), 101, min_height_m=99)
"""It shows 4 m² to the east, and no other wall within 84° of that."""


@pytest.fixture
def free_scenes():
    """Sionna loads none here, and collecting garbage takes longer than most of these tests."""


def trace(scene, site_m, points_m, *, threads=None, **settings):
    defaults = {"polarisation": "both", "max_paths": 200, "gain_floor_db": -250}
    solver = EstimatingSolver(scene, TraceSettings(**defaults | settings), threads=threads)
    return solver.trace(np.array(site_m, float), np.array(points_m, float))


def scattered_powers(paths):
    return link_powers(paths, is_scattered(paths))


def decibels(power):
    return 10 * np.log10(power)


def level(azimuth_deg, range_m):
    return np.array([np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg)), 0]) * range_m


def scattered_by_elements(site_m, centres_m, normals, areas_m2):
    """The shares (E, 2) of a site's V and H power that elements of brick wall scatter."""
    rays = unit(centres_m - site_m)
    cosine = np.maximum(-dot(rays, normals), 0)
    te, tm = np.abs(fresnel("brick", cosine)) ** 2
    h_as_te = dot(unit(np.cross([0, 0, 1], rays)), unit(np.cross(rays, normals))) ** 2
    reflected = np.column_stack([te + h_as_te * (tm - te), tm + h_as_te * (te - tm)])
    intercepted = areas_m2 * cosine / (4 * np.pi * ((centres_m - site_m) ** 2).sum(axis=1))
    return SCATTERING**2 * reflected * intercepted[:, None]


@pytest.fixture(scope="module")
def crossroads(tmp_path_factory):
    return make_scene(tmp_path_factory.mktemp("crossroads"), CROSSROADS, rough=True)


@pytest.fixture(scope="module")
def street_points_m():
    plan_m = np.random.default_rng(1).uniform((-40, -40), (40, 52), (500, 2))
    blocks = shapely.union_all([prism.footprint for prism in CROSSROADS]).buffer(0.3)
    return np.insert(plan_m[~shapely.contains_xy(blocks, *plan_m.T)][:100], 2, 1.5, axis=1)


@pytest.mark.parametrize("incidence_deg", [0, 30, 55, 75])
def test_a_small_wall_follows_lamberts_law(tmp_path, incidence_deg):
    scene, centre_m = make_scene(tmp_path, [PANEL], rough=True), np.array([0, 0, 100])
    directions = [level(azimuth_deg, 1) for azimuth_deg in (-80, -45, 1, 20, 60)]
    directions = np.array([*directions, (0.6, 0, 0.8), (0.48, 0.64, -0.6)])

    paths = trace(
        scene, centre_m + level(incidence_deg, 60), centre_m + 50 * directions, max_depth=1
    )

    cosine = np.cos(np.radians(incidence_deg))
    te, tm = np.abs(fresnel("brick", cosine)) ** 2
    scattered = SCATTERING**2 * 4 * cosine / (4 * np.pi * 60**2)
    received = directions[:, :1] / np.pi * APERTURE_M2 / 50**2
    due = scattered * received * [te * (1 - XPD), tm * XPD, te * XPD, tm * (1 - XPD)]
    assert decibels(scattered_powers(paths)) == pytest.approx(decibels(due), abs=0.05)


@pytest.mark.parametrize("middle_m", [10, 100], ids=["low", "high up, where patches are tall"])
@pytest.mark.parametrize(
    "offset_m", [(15, 3, 1), (3, -2, 4), (0.5, 0.4, 0), (0.5, 1.42, -4)], ids=str
)
def test_a_wall_scatters_the_power_that_its_reflection_loses(tmp_path, middle_m, offset_m):
    outline = shapely.Polygon([(0, -10), (0, 10), (-0.1, 0)])
    wall = Prism(outline, middle_m + 10, min_height_m=middle_m - 10)
    site_m = np.add(offset_m, (0, 0, middle_m))
    # Equal steps in the cosine cut a hemisphere into equal areas.
    cosine, turn_rad = np.meshgrid((np.arange(12) + 0.5) / 12, (np.arange(12) + 0.3) * np.pi / 6)
    across = np.sqrt(1 - cosine**2) * [np.cos(turn_rad), np.sin(turn_rad)]
    points_m = 300 * np.array([cosine, *across]).reshape(3, -1).T + (0, 0, middle_m)

    rough, smooth = (
        trace(
            make_scene(tmp_path, [wall], rough=it, ground_size_m=None),
            site_m,
            points_m,
            max_depth=1,
        )
        for it in (True, False)
    )

    mirrored, whole = (link_powers(it, it.interactions[:, 0] == ord("R")) for it in (rough, smooth))
    assert whole.any()
    assert mirrored == pytest.approx((1 - SCATTERING**2) * whole, rel=1e-4, abs=1e-24)
    flux = scattered_powers(rough).mean(axis=0) / APERTURE_M2 * 2 * np.pi * 300**2
    due = scattered_by_elements(site_m, *wall_elements([wall], 0.1)).sum(axis=0)
    assert decibels(flux[:2] + flux[2:]) == pytest.approx(decibels(due), abs=0.2)


VIEWS = [
    Prism(shapely.box(-30, 30, 30, 45), 40),
    Prism(shapely.box(-22, 2, 24, 12), 6),
    Prism(rotate(shapely.box(-12, -32, 14, -22), 20), 14),
    Prism(shapely.box(30, -20, 44, 10), 11, min_height_m=5),
]


def test_one_scattering_is_the_integral_over_all_walls_that_both_ends_see(tmp_path):
    site_m = (-3, 20, 25)
    points_m = {
        "over a roof": (1, -12, 1.5),
        "from a roof": (3, 7, 7.5),
        "from high above a roof": (-8, 6, 55),
        "from an underpass": (36, -3, 1.5),
        "through an underpass": (55, -11, 1.5),
        "over an underpass": (37, -2, 13),
        "next to a wall": (4.4, 29.6, 1.5),
    }
    scene = make_scene(tmp_path, VIEWS, rough=True)

    found = scattered_powers(trace(scene, site_m, [*points_m.values()], max_depth=1))

    oracle, elements = Oracle(read_surfaces(scene)), wall_elements(VIEWS, 0.5)
    shares = scattered_by_elements(np.array(site_m), *elements)
    lit = shares.any(axis=1) & oracle.sees(np.array(site_m), elements[0])
    centres_m, normals, shares = elements[0][lit], elements[1][lit], shares[lit]
    for (name, point_m), powers in zip(points_m.items(), found, strict=True):
        rays_m = point_m - centres_m
        received = dot(unit(rays_m), normals).clip(min=0) / np.pi / dot(rays_m, rays_m)
        due = APERTURE_M2 * (received * oracle.sees(np.array(point_m), centres_m)) @ shares
        # A patch is lit wholly or not at all, so the edge of a shadow is a metre or two off.
        assert decibels(powers[:2] + powers[2:]) == pytest.approx(decibels(due), abs=0.5), name


def test_the_ground_and_a_wall_mirror_a_rough_panel(tmp_path):
    """The site is behind the plane of the wall, which so has no light of its own."""
    panel = Prism(PANEL.footprint, 7, min_height_m=5)
    scene = make_scene(tmp_path, [panel, Prism(shapely.box(22, 20, 90, 30), 30)], rough=True)
    site_m, points_m = (20, 25, 6), [(25, -12, 1.5), (50, 8, 1.5)]

    direct, without, mirrored = (
        scattered_powers(
            trace(scene, site_m, points_m, max_depth=depth, reflections_after_scattering=count)
        )[:, ::3]
        for depth, count in [(1, 0), (2, 0), (2, 1)]
    )

    def lambert(image_m, material=None, axis=0):
        ray_m = np.subtract(image_m, (0, 0, 6))
        left = np.abs(fresnel(material, abs(unit(ray_m)[axis]))) ** 2 if material else 1
        return unit(ray_m)[0] / dot(ray_m, ray_m) * left

    due = np.array([lambert((x_m, y_m, -1.5), "ground", 2)[::-1] for x_m, y_m, _ in points_m])
    due[1] += lambert((50, 32, 1.5), "brick", 1) * (1 - SCATTERING**2)
    due *= direct / [[lambert(point_m)] for point_m in points_m]
    assert decibels(mirrored - without) == pytest.approx(decibels(due), abs=0.2)


@pytest.mark.parametrize("prisms", [CROSSROADS, VIEWS], ids=["crossroads", "views"])
def test_round_numbers_lose_no_scattered_power(tmp_path, prisms):
    """Many of these points are on the sides of cells, or in line with walls."""
    scene, site_m = make_scene(tmp_path, prisms, rough=True), (0, 0, 27)
    plan_m = np.mgrid[-42:43:6, -42:43:6].reshape(2, -1).T
    blocks = shapely.union_all([prism.footprint for prism in prisms]).buffer(0.3)
    points_m = np.insert(1.0 * plan_m[~shapely.contains_xy(blocks, *plan_m.T)], 2, 1.5, axis=1)
    on, beside = (
        scattered_powers(trace(scene, site_m, points_m + shift_m, max_depth=3)).sum(axis=1)
        for shift_m in (0, (1e-4, 3e-4, 0))
    )
    assert decibels(on + 1e-20) == pytest.approx(decibels(beside + 1e-20), abs=0.1)


def test_the_loss_in_crowns_levels_off_over_the_way_to_a_wall_and_the_way_from_it(tmp_path):
    crowns = [(shapely.box(10, -40, 13, 40), 0, 200)]
    site_m, point_m = np.add((0, 0, 100), [level(30, 60), level(-45, 50)])
    bare, leafy = (
        trace(make_scene(tmp_path, [PANEL], rough=True, crowns=it), site_m, [point_m], max_depth=1)
        for it in ([], crowns)
    )
    foliage_m = 3 / np.cos(np.radians(30)) + 3 / np.cos(np.radians(45))
    assert leafy.extras["foliage_m"][is_scattered(leafy)] == pytest.approx([foliage_m], abs=0.01)
    loss_db = decibels(scattered_powers(bare) / scattered_powers(leafy))
    assert loss_db == pytest.approx(foliage_db(foliage_m), abs=0.02)


@pytest.mark.parametrize("town", ["crossroads", "views"])
def test_scattered_paths_could_be_real(tmp_path, street_points_m, town):
    prisms = {"crossroads": CROSSROADS, "views": VIEWS}[town]
    scene = make_scene(tmp_path, prisms, rough=True)
    site_m, oracle = SITE_M, Oracle(read_surfaces(scene))
    points_m = np.vstack([street_points_m[:60], (3, 7, 27.5), (-8, 9, 55)])
    paths, blocked = trace(scene, site_m, points_m), []
    for index, point_m in enumerate(points_m):
        for letters, positions_m in geometry_of(paths, index):
            if "S" not in letters:
                continue
            corners_m, last = np.vstack([site_m, positions_m, point_m]), letters.rindex("S") + 1
            assert oracle.touches(corners_m[last, None], 1e-4).any()
            assert oracle.is_real(corners_m[last], point_m, letters[last:], positions_m[last:])
            # The way from the site was traced to the centre of the patch, 2 cm before the wall.
            legs = pairwise(corners_m[: last + 1])
            blocked.append(any(oracle.crossings(*leg, 2e-3) for leg in legs))
    assert {"S", "SR", "SRR", "RS", "SS"} <= set(letters_of(paths))
    assert np.mean(blocked) < 0.01


def spreads(paths):
    """Each link's RMS spreads (3, N) of scattered power: in length, departure and arrival."""
    power = np.abs(coefficients_of(paths)[:, 0]) ** 2 * is_scattered(paths)
    weights = (paths.point_index == np.arange(len(paths.los))[:, None]) * power
    weights /= weights.sum(axis=1, keepdims=True)
    azimuths_rad = np.radians([paths.aod_azimuth_deg, paths.aoa_azimuth_deg], dtype=float)
    values = np.array([paths.delay_s * C_M_PER_S, *np.exp(1j * azimuths_rad)])
    return np.sqrt(np.abs(values) ** 2 @ weights.T - np.abs(values @ weights.T) ** 2)


def test_a_few_paths_have_the_power_and_the_spreads_of_many(crossroads, street_points_m):
    one, few, many = (
        trace(crossroads, SITE_M, street_points_m, scattered_paths=count) for count in (1, 8, 64)
    )
    assert np.bincount(few.point_index[is_scattered(few)]).tolist() == [8] * len(few.los)
    for paths in (one, few):
        assert decibels(scattered_powers(paths) / scattered_powers(many)) == pytest.approx(
            0, abs=0.01
        )
    ratios = spreads(few) / spreads(many)
    assert np.median(ratios, axis=1) == pytest.approx(1, abs=0.1)
    assert (np.percentile(abs(np.log(ratios)), 80, axis=1) < np.log(1.5)).all()


def test_scattered_paths_keep_their_places_and_phases_along_a_route(crossroads):
    route_m = np.linspace((1.3, 10, 1.5), (1.9, 30, 1.5), 201)
    paths = trace(crossroads, SITE_M, route_m)
    steps = [{} for _ in route_m]
    for row, letters in enumerate(letters_of(paths)):
        if "S" in letters:
            place = paths.positions_m[row, : letters.rindex("S") + 1].round(3).tobytes()
            steps[paths.point_index[row]][letters, place] = paths.phase_rad[row]
    turns_rad = [after[it] - now[it] for now, after in pairwise(steps) for it in now.keys() & after]
    assert len(turns_rad) > 0.8 * sum(map(len, steps[1:]))
    assert turns_rad == pytest.approx(np.zeros(len(turns_rad)), abs=1e-5)
    assert abs(np.diff(decibels(scattered_powers(paths)[:, 0]))).max() < 0.5


def test_only_the_seed_changes_a_links_bits(crossroads, street_points_m, monkeypatch):
    settings = TraceSettings(polarisation="both", own_wall_bounce=False)
    together = EstimatingSolver(crossroads, settings, threads=1).trace(SITE_M, street_points_m)
    reseeded = trace(crossroads, SITE_M, street_points_m, own_wall_bounce=False, seed=2)

    monkeypatch.setattr(scattering, "_FIRST_ROOM", 4)
    monkeypatch.setattr(scattering, "most_points", lambda *_: 500)
    solver = EstimatingSolver(crossroads, settings, threads=3)
    solver.trace(np.array([3.0, 20, 9]), street_points_m[:1])
    backward = solver.trace(SITE_M, street_points_m[::-1])

    assert link_bytes(solver.trace(SITE_M, street_points_m[7:8]), 0) == link_bytes(together, 7)
    for index in range(len(street_points_m)):
        assert link_bytes(backward, len(street_points_m) - 1 - index) == link_bytes(together, index)
    phases_rad = (it.phase_rad[is_scattered(it)] for it in (together, reseeded))
    assert np.intersect1d(*phases_rad).size < 3


@pytest.mark.parametrize(
    ("settings", "due"),
    [
        ({"max_depth": 0}, set()),
        ({"max_depth": 1}, {"S"}),
        ({"max_depth": 2}, {"S", "RS", "SR", "SS"}),
        ({"max_depth": 2, "reflections_after_scattering": 0}, {"S", "RS", "SS"}),
    ],
)
def test_scattering_counts_toward_the_depth(crossroads, street_points_m, settings, due):
    paths = trace(crossroads, SITE_M, street_points_m, **settings)
    assert {letters for letters in letters_of(paths) if "S" in letters} == due


@pytest.mark.parametrize(
    ("prisms", "site_m", "max_depth"),
    [
        ([], (0, 0, 6), 3),
        (CROSSROADS[:1], (-20, 20, 6), 1),
        (CROSSROADS[:1], (-20, 20, 19), 3),
        (CROSSROADS[:1], (-20, 20, 400), 3),
    ],
    ids=["no building", "site indoors", "site on the only roof", "site far above it"],
)
def test_nothing_is_scattered_where_no_wall_is_lit(tmp_path, prisms, site_m, max_depth):
    rough, smooth = (
        trace(
            make_scene(tmp_path, prisms, rough=it),
            site_m,
            [(10, 3, 1.5), (-9, 9, 1.5)],
            max_depth=max_depth,
        )
        for it in (True, False)
    )
    assert sorted(letters_of(rough)) == sorted(letters_of(smooth))
