"""The built wheel is whole, and DVC notices when it is upgraded."""

import json
import shutil
import sys
import zipfile
from pathlib import Path

import pytest
from workspaces import run

CHECKOUT = Path(__file__).parents[1]
PACKAGES = ("analysis", "common", "dataset", "pipeline", "raytrace")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel, unpacked into a folder for PYTHONPATH."""
    source = tmp_path_factory.mktemp("source")
    for package in PACKAGES:
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(CHECKOUT / package, source / package, symlinks=True, ignore=ignore)
    for name in ("LICENSE", "README.md", "dvc.yaml", "pyproject.toml"):
        shutil.copy(CHECKOUT / name, source)
    run(source, f"'{sys.executable}' -m build --no-isolation")
    (wheel,) = (source / "dist").glob("*.whl")
    site = tmp_path_factory.mktemp("site")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    return site


def files(root):
    found = (file for package in PACKAGES for file in (root / package).rglob("*"))
    return {f.relative_to(root) for f in found if f.is_file() and "__pycache__" not in f.parts}


def test_the_wheel_holds_every_file_of_the_packages(site):
    assert files(site / "pathskel") == files(CHECKOUT)


@pytest.mark.usefixtures("git_identity")
def test_an_upgrade_marks_only_the_stages_whose_code_changed(site, tmp_path):
    environment = {"PYTHONPATH": str(site), "DVC_SITE_CACHE_DIR": str(tmp_path / "site_cache")}
    run(tmp_path, "pathskel init study && cd study && dvc repro materials", **environment)
    study = tmp_path / "study"
    assert (study / ".pathskel/code/pipeline").resolve() == site / "pathskel/pipeline"
    assert str(site) not in (study / "dvc.lock").read_text()

    with (site / "pathskel/pipeline/city/materials.py").open("a") as file:
        file.write("# a later release\n")

    status = json.loads(run(study, "dvc status --json map materials", **environment))
    assert list(status) == ["materials@helsinki"]
