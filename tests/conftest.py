import os
from importlib import import_module
from pathlib import Path

import pytest
from filelock import FileLock
from workspaces import make_small_workspace

from pathskel.pipeline.cli.stage import Stage
from pathskel.pipeline.workspace import open_city


def pytest_collection_modifyitems(items):
    """Start the slow files first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)


def _folder_in(variable, content):
    folder = os.environ.get(variable)
    if not folder or not Path(folder).is_dir():
        pytest.skip(f"{variable} names no folder of {content}")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def shared_maps():
    return _folder_in("PATHSKEL_MAPS", "real city extracts")


@pytest.fixture(scope="session")
def shared_measurements():
    return _folder_in("PATHSKEL_MEASUREMENTS", "measurements")


@pytest.fixture(scope="session")
def small_city(tmp_path_factory):
    """Run a small Helsinki workspace up to a stage, once for all workers. Do not write to it."""
    base = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        base = base.parent
    root = base / "small_workspace"

    def run_until(last):
        # Tests copy data/ once the dataset is there, so no other worker may write to it later.
        last = "twin" if last == "dataset" else last
        with FileLock(base / "small_workspace.lock"):
            if not root.exists():
                make_small_workspace(root)
            city = open_city(root)
            stages = list(Stage)
            for stage in stages[: stages.index(Stage(last)) + 1]:
                done = base / f"small_workspace.{stage}.done"
                if not done.exists():
                    import_module(f"pathskel.pipeline.stages.{stage}").run(city)
                    done.touch()
        return city

    return run_until


@pytest.fixture(scope="session")
def small_dataset(small_city):
    return small_city("dataset").data("dataset")


@pytest.fixture(scope="session")
def git_identity():
    with pytest.MonkeyPatch.context() as patch:
        for role in ("AUTHOR", "COMMITTER"):
            patch.setenv(f"GIT_{role}_NAME", "pathskel tests")
            patch.setenv(f"GIT_{role}_EMAIL", "tests@example.invalid")
        yield
