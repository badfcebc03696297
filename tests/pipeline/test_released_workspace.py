"""Workspaces made by earlier releases still work. Never edit the files in workspace_*/."""

import json
import re

import pytest
from workspaces import BRIEF, copy_released_workspace, run, set_params, stages_until

from pathskel.dataset import load
from pathskel.pipeline.cli.stage import Stage

pytestmark = pytest.mark.slow

COARSE = {"layout.grid_spacing_m": 8, "layout.routes.train": 2, "layout.routes.test": 2}


@pytest.mark.usefixtures("git_identity")
@pytest.mark.parametrize(("workspace_format", "last"), [(1, Stage.REPORT), (4, Stage.TWIN)])
def test_it_asks_for_its_upgrade_and_then_runs(tmp_path, monkeypatch, workspace_format, last):
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / "site_cache"))
    root = copy_released_workspace(tmp_path / "study", workspace_format)
    name = "helsinki" if workspace_format == 1 else "esplanadi"
    set_params(root, BRIEF | COARSE)
    run(root, "git init -q && dvc init -q")
    run(root, f"dvc stage add -n mine -d data/{name}/map -o mine.txt 'date +%N > mine.txt'")
    assert "run `pathskel upgrade`" in run(root, "pathskel doctor", status=1)

    run(root, "pathskel upgrade")
    targets = f"{last}@{name} mine"
    ran = re.findall("Running stage '([^'@]+)", run(root, f"dvc repro {targets}"))
    assert set(ran) == {*stages_until(last), "mine"}
    assert json.loads(run(root, f"dvc status --json --with-deps {targets}")) == {}
    params = load(root / "data" / name / "dataset").manifest["params"]
    assert params["layout"]["grid_spacing_m"] == 8
    assert params["trace"]["diffraction"] == (name == "esplanadi")
