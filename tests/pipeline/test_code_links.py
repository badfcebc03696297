"""DVC sees the packages that decide a result come, change and go."""

import json
import os
from importlib.metadata import distribution, packages_distributions

import pytest
from workspaces import run

from pathskel.pipeline.params.yaml_text import read_yaml
from pathskel.pipeline.workspace.code_links import CODE_FOLDER, LEARN_VERSION, installed, make_link
from pathskel.pipeline.workspace.scaffold import write_workspace_files


def watching(root, stage):
    """A repository whose one stage has the deps on installed packages of one of pathskel's."""
    write_workspace_files(root)
    deps = read_yaml(root / "dvc.yaml")["stages"][stage]["do"]["deps"]
    deps = [dep.replace("${code}", ".pathskel/code") for dep in deps]
    deps = [dep for dep in deps if "/versions/" in dep]
    (root / "dvc.yaml").write_text(json.dumps({"stages": {stage: {"cmd": "true", "deps": deps}}}))
    run(root, "git init -q && dvc init -q")


@pytest.fixture(autouse=True)
def _own_site_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / "site_cache"))


def test_installing_tensorflow_marks_learn_and_another_package_does_not(tmp_path):
    root = tmp_path / "study"
    watching(root, "learn")
    commands = tmp_path / "bin"
    commands.mkdir()
    (commands / "pathskel").touch()
    make_link(root / CODE_FOLDER / LEARN_VERSION, commands)
    assert "WARNING" not in run(root, "dvc repro")
    (commands / "ruff").write_text("#!python")
    assert json.loads(run(root, "dvc status --json")) == {}
    (commands / "saved_model_cli").write_text("#!python")
    assert list(json.loads(run(root, "dvc status --json"))) == ["learn"]


def test_tensorflow_has_that_command_and_the_linked_file_states_its_version():
    if not (names := packages_distributions().get("tensorflow")):
        pytest.skip("TensorFlow is not installed")
    assert "saved_model_cli" in distribution(names[0]).entry_points.names
    assert distribution(names[0]).version in installed()[LEARN_VERSION].read_text()


def test_another_gdal_marks_the_map(tmp_path):
    root, other = tmp_path / "study", tmp_path / "packages/pyogrio"
    watching(root, "map")
    other.mkdir(parents=True)
    (other / "__init__.py").touch()
    (config := other.parent / "gdal-config").write_text("3.10.0")
    config.chmod(0o755)
    link = "from pathskel.pipeline.workspace.code_links import *; link_code(Path.cwd())"
    path = os.pathsep.join([str(other.parent), os.environ.get("PYTHONPATH", "")])
    run(root, f"PATH={other.parent}:$PATH python -c '{link}' && dvc repro", PYTHONPATH=path)
    config.write_text("3.11.0.")
    assert list(json.loads(run(root, "dvc status --json"))) == ["map"]
