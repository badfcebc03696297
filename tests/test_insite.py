"""pathskel has Wireless InSite's paths with their gains and phases, and that check can fail."""

import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from pathskel.raytrace.scene.materials import Medium

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
PHASE_BOUND_DEG = 0.5
"""InSite's air turns a ground bounce near Brewster's angle by up to half of this."""


@pytest.fixture
def insite(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return SimpleNamespace(**runpy.run_path(BENCHMARKS / "insite.py"))


@pytest.mark.parametrize(("city", "paths_off_the_roads"), [("la", 4836), ("nyc", 6188)])
def test_insites_paths_are_found_with_their_gain_and_phase(
    shared_measurements, insite, city, paths_off_the_roads
):
    figures = insite.agreement(insite.compare(shared_measurements / "insite" / city))
    assert figures["due"] == paths_off_the_roads
    assert figures["within"] >= 0.99
    assert figures["phase_95_deg"] < PHASE_BOUND_DEG


def test_other_walls_keep_the_paths_but_fail_in_gain_and_phase(shared_measurements, insite):
    walls = replace(insite.WALLS, medium=Medium(6.0, 0.2))
    figures = insite.agreement(insite.compare(shared_measurements / "insite" / "la", walls))
    assert figures["found"] >= 0.99
    assert figures["within"] < 0.9
    assert figures["phase_95_deg"] > PHASE_BOUND_DEG


def test_a_missing_folder_is_named_with_the_remedy(insite, monkeypatch, tmp_path):
    monkeypatch.setenv("PATHSKEL_MEASUREMENTS", str(tmp_path))
    monkeypatch.setattr("sys.argv", ["insite.py"])
    with pytest.raises(SystemExit, match=r"buildings\.city is not there; set PATHSKEL_MEASURE"):
        insite.main()
