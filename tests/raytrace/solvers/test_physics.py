"""Both solvers against closed forms."""

import numpy as np
import pytest
import shapely
from scenes import fresnel, make_scene
from traced import letters_of

from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.solvers.open import open_solver
from pathskel.raytrace.solvers.reference import ReferenceSolver

C_M_PER_S = 299_792_458
WAVELENGTH_M = C_M_PER_S / 28e9


@pytest.fixture(params=["chain", "reference"])
def trace(request, tmp_path):
    def run(prisms, site_m, points_m, *, max_depth=1, **scene):
        folder = make_scene(tmp_path, prisms, **scene)
        settings = TraceSettings(max_depth=max_depth, solver=request.param)
        if request.param == "reference":
            solver = ReferenceSolver(folder, settings, rays=20_000, points_per_call=len(points_m))
        else:
            solver = open_solver(folder, settings)
        return solver.trace(np.array(site_m, float), np.array(points_m, float))

    return run


def friis_db(length_m, wavelength_m=WAVELENGTH_M):
    return 20 * np.log10(wavelength_m / (4 * np.pi * np.asarray(length_m)))


@pytest.mark.parametrize("frequency_hz", [3.5e9, 28e9])
def test_free_space_follows_friis(trace, frequency_hz):
    points_m = [(3, 4, 6), (-60, 0, 86), (0, 1000, 6)]
    paths = trace([], (0, 0, 6), points_m, frequency_hz=frequency_hz, ground_size_m=None)

    lengths_m = np.array([5, 100, 1000])
    assert letters_of(paths) == ["", "", ""]
    assert paths.los.all()
    assert paths.gain_db == pytest.approx(friis_db(lengths_m, C_M_PER_S / frequency_hz), abs=1e-3)
    assert paths.delay_s == pytest.approx(lengths_m / C_M_PER_S, rel=1e-6)
    assert paths.phase_rad == pytest.approx(0, abs=1e-5)


def test_open_ground_follows_the_two_ray_model(trace):
    distances_m = np.array([5.0, 30.0, 150.0])
    paths = trace([], (0, 0, 6), [(0.6 * d, 0.8 * d, 1.5) for d in distances_m])

    direct_m, bounced_m = np.hypot(distances_m, 4.5), np.hypot(distances_m, 7.5)
    reflection = fresnel("ground", 7.5 / bounced_m)[1]
    coefficient = 10 ** (paths.gain_db / 20) * np.exp(1j * paths.phase_rad)
    assert letters_of(paths) == ["", "R"] * 3
    assert coefficient[::2] == pytest.approx(WAVELENGTH_M / (4 * np.pi * direct_m), rel=1e-3)
    assert coefficient[1::2] == pytest.approx(
        reflection * WAVELENGTH_M / (4 * np.pi * bounced_m), rel=1e-3
    )
    assert paths.delay_s[1::2] * C_M_PER_S == pytest.approx(bounced_m, abs=1e-3)
    assert paths.material_names[paths.materials[1, 0]] == "ground"


def test_one_wall_mirrors_the_site(trace):
    wall = Prism(shapely.box(-50, 10, 50, 30), 30, "brick")
    paths = trace([wall], (-12, 1, 6), [(16, -2, 6), (16, -2, 1.5)], ground_size_m=None)

    # The site's image is at (-12, 19, 6), so the level ray is 35 m long, on a 3-4-5 triangle.
    level, sloping = 1, 3
    assert letters_of(paths) == ["", "R"] * 2
    assert paths.positions_m[level, 0] == pytest.approx([0, 10, 6], abs=1e-3)
    assert paths.material_names[paths.materials[level, 0]] == "brick"
    reflection_db = 20 * np.log10(abs(fresnel("brick", 0.6)[0]))
    assert paths.gain_db[level] == pytest.approx(friis_db(35) + reflection_db, abs=0.02)
    azimuth_deg, dip_deg = np.degrees([np.arctan2(3, 4), np.arctan2(4.5, 35)])
    assert paths.delay_s[sloping] * C_M_PER_S == pytest.approx(np.hypot(35, 4.5), abs=1e-3)
    assert paths.aod_azimuth_deg[sloping] == pytest.approx(azimuth_deg, abs=0.005)
    assert paths.aoa_azimuth_deg[sloping] == pytest.approx(180 - azimuth_deg, abs=0.005)
    assert paths.aod_zenith_deg[sloping] == pytest.approx(90 + dip_deg, abs=0.005)
    assert paths.aoa_zenith_deg[sloping] == pytest.approx(90 - dip_deg, abs=0.005)


@pytest.mark.parametrize(("material", "loss_db"), [("brick", 28.3), ("glass", 3.9)])
def test_one_wall_takes_the_papers_loss(trace, material, loss_db):
    hall = Prism(shapely.box(10, -30, 40, 31), 30, material)
    paths = trace([hall], (0, 0, 6), [(25, 0, 6), (50, 0, 6)], ground_size_m=None)

    assert letters_of(paths) == ["T"]
    assert not paths.los.any()
    assert paths.gain_db[0] == pytest.approx(friis_db(25) - loss_db, abs=0.05)


def test_depth_zero_leaves_the_line_of_sight(trace):
    block = Prism(shapely.box(10, -5, 20, 5), 30)
    paths = trace([block], (0, 0, 6), [(30, 1, 1.5), (5, 9, 1.5)], max_depth=0)

    assert paths.point_index.tolist() == [1]
    assert paths.los.tolist() == [False, True]
    assert paths.interactions.tolist() == [[0]]
