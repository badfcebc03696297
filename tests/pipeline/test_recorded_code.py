"""Experiments in a copy of the workspace, which is where DVC's queue runs them."""

import json
import re
import shutil
from pathlib import Path

import pytest
from workspaces import run

from pathskel.pipeline.workspace.code_links import PACKAGES

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _own_site_cache(tmp_path, monkeypatch, git_identity):
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / "site_cache"))


def test_an_experiment_in_a_clone_runs_the_edit_that_it_records(tmp_path):
    clone = tmp_path / "clone"
    for name in (*PACKAGES, "routes"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(CHECKOUT / name, clone / name, symlinks=True, ignore=ignore)
    for name in ("dvc.yaml", "params.yaml", "constraints.txt", ".gitignore", ".dvcignore"):
        shutil.copy(CHECKOUT / name, clone)
    run(clone, "git init -q && dvc init -q && git add . && git commit -qm Start")
    stage = clone / "pipeline/stages/map.py"
    stage.write_text(stage.read_text().replace('"buildings_kept"', '"edited"'))

    run(clone, "dvc exp run --temp --name edit map && git checkout -q .")

    run(clone, "dvc get . results/helsinki/metrics/map.json --rev edit")
    assert "edited" in json.loads((clone / "map.json").read_text())


def test_the_manuals_recipe_takes_a_new_citys_map_along(tmp_path):
    manual = (CHECKOUT / "docs/params.md").read_text(encoding="utf-8")
    commit = re.search(r"^git add .*", manual, re.MULTILINE)[0]
    queue = re.search(r"^dvc exp run --queue -C \S+", manual, re.MULTILINE)[0]
    run(tmp_path, "pathskel init study")
    study = tmp_path / "study"
    shutil.copy(study / "maps/helsinki.osm.pbf", study / "maps/new.osm.pbf")
    run(study, "pathskel city add new --file maps/new.osm.pbf --center 60.1673,24.9398")
    run(study, f"dvc repro map@new && {commit}")
    output = run(study, f"{queue.replace('--queue', '--temp')} -S map.size_m=150 map@new")
    assert re.search(r"^new: \d+ buildings", output, re.MULTILINE)
