"""A workspace made by the first release still works. Never edit the files in workspace_1/."""

import json
import re

import pytest
from workspaces import BRIEF, copy_released_workspace, run, set_params

from pathskel.pipeline.cli.stage import Stage

pytestmark = pytest.mark.slow

COARSE = {"layout.grid_spacing_m": 8, "layout.routes.train": 2, "layout.routes.test": 2}


def results(root):
    files = [*root.glob("data/*/dataset/**/*.parquet"), *root.glob("results/**/*.csv")]
    return {file: file.read_bytes() for file in files if file.is_file()}


@pytest.mark.usefixtures("git_identity")
def test_it_runs_as_it_is_and_again_once_upgraded(tmp_path, monkeypatch):
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / "site_cache"))
    root = copy_released_workspace(tmp_path / "study")
    set_params(root, BRIEF | COARSE)
    run(root, "git init -q && dvc init -q")
    run(root, "dvc stage add -n mine -d data/helsinki/map -o mine.txt 'date +%N > mine.txt'")

    output = run(root, "dvc repro")
    assert len(re.findall("Running stage", output)) == len({*Stage, "mine"} - {Stage.TWIN})
    assert output.count("pathskel upgrade") == 1
    assert json.loads(run(root, "dvc status --json")) == {}
    assert re.search(r"^due +workspace .*`pathskel upgrade`", run(root, "pathskel doctor"), re.M)
    before = results(root)
    assert len(before) > 10

    run(root, "pathskel upgrade")
    assert results(root) == before
    output = run(root, "dvc repro")
    assert "pathskel upgrade" not in output
    assert "Running stage 'twin@helsinki'" in output
    assert "Stage 'mine' didn't change" in output
    assert re.search(r"(\d+) of \1 tiles are already traced", output)
    assert json.loads(run(root, "dvc status --json")) == {}
    assert results(root) == before
