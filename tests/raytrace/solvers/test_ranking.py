import numpy as np
import pytest

from pathskel.raytrace.fields.found_paths import FoundPaths, rank_paths
from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.solvers.agreement import found_in


def ranked(*rows, spots_m=None, residuals=None, **settings):
    """Rank paths given as (point, gain in dB, length, azimuth, letter), on three links."""
    point, gain_db, length_m, azimuth_deg, letter = map(np.array, zip(*rows, strict=True))
    angles_deg = np.full((len(rows), 4), 90, np.float32)
    angles_deg[:, 0] = azimuth_deg
    spots_m = np.array(spots_m or range(len(rows)), np.float32)
    found = FoundPaths(
        point_index=point.astype(np.int32),
        coefficient=(10 ** (gain_db / 20)).astype(np.complex64)[:, None],
        absorbing_m=np.empty((len(rows), 0)),
        length_m=length_m.astype(float),
        angles_deg=angles_deg,
        interactions=letter.astype("S1").view(np.uint8)[:, None],
        materials=np.zeros((len(rows), 1), np.uint8),
        positions_m=spots_m[:, None, None].repeat(3, axis=2),
        reflection_residual=np.array(residuals or [0] * len(rows), float),
    )
    return rank_paths(found, np.zeros(3, bool), ("brick",), TraceSettings(**settings))


def test_links_keep_their_strongest_paths_above_the_floor_and_say_when_cut():
    gains_db = [(2, -120), (0, -110), (2, -100), (2, -130), (0, -161), (0, -90), (1, -np.inf)]
    paths = ranked(*[(*row, 50, 0, "R") for row in gains_db], max_paths=2)

    assert paths.point_index.tolist() == [0, 0, 2, 2]
    assert paths.rank.tolist() == [0, 1, 0, 1]
    assert paths.gain_db == pytest.approx([-90, -110, -100, -120])
    assert paths.truncated.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("other", "is_duplicate"),
    [
        ((0, -100.0, 50.0, 179.99, "R"), True),
        ((0, -100.09, 50.004, -179.98, "R"), True),
        ((0, -100.11, 50.0, 179.99, "R"), False),
        ((0, -100.09, 50.006, 179.99, "R"), False),
        ((0, -100.09, 50.0, 179.93, "R"), False),
        ((1, -100.09, 50.0, 179.99, "R"), False),
    ],
)
def test_paths_are_the_same_within_the_stated_tolerances(other, is_duplicate):
    path, between = (0, -100.0, 50.0, 179.99, "R"), (0, -100.05, 70.0, 10, "R")

    assert len(ranked(other, between, path).rank) == 3 - is_duplicate
    assert found_in(ranked(other), ranked(path, between)).tolist() == [is_duplicate]


def test_a_diffraction_on_a_shadow_boundary_is_no_duplicate_of_the_reflection():
    assert len(ranked((0, -100, 50, 0, "R"), (0, -100, 50, 0, "D")).rank) == 2


@pytest.mark.parametrize(("residuals", "azimuth_deg"), [([0, 0], 10), ([3e-3, 1e-5], 10.2)])
def test_of_two_copies_on_one_spot_the_truer_stays(residuals, azimuth_deg):
    copies = (0, -100, 50, 10, "R"), (0, -100.02, 50, 10.2, "R")
    paths = ranked(*copies, spots_m=[1, 1.002], residuals=residuals)
    assert paths.aod_azimuth_deg == pytest.approx([azimuth_deg])
