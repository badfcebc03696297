"""Making and editing workspaces in tests."""

import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from ruamel.yaml import YAML

from pathskel.pipeline.cli.stage import Stage
from pathskel.pipeline.workspace.code_links import CODE_FOLDER, LEARN_VERSION
from pathskel.pipeline.workspace.scaffold import write_workspace_files

SMALL = {
    "layout.grid_spacing_m": 4,
    "layout.routes.train": 6,
    "layout.routes.test": 6,
    "trace.max_depth": 3,
    "tracking.budgets": [4, 14, 25, 50],
    "overhead.sweep_users": [10, 100, 500],
    "overhead.loop.users": [100],
    "overhead.loop.aging_s": [120],
    "learn.steps": 200,
}
# The tracking stage's time follows the steps of the longest route, and hardly the number of routes.
BRIEF = SMALL | {
    "layout.routes.length_m": 40,
    "layout.routes.spacing_m": 4,
    "tracking.budgets": [2, 4],
    "tracking.budget": 4,
    "overhead.sweep_users": [10, 100],
    "overhead.duration_s": 120,
    "learn.steps": 20,
}


def _set_keys(document, settings):
    for key, value in settings.items():
        *parents, last = key.split(".")
        section = document
        for parent in parents:
            section = section.setdefault(parent, {})
        section[last] = value
    return document


def set_params(root, settings):
    """Set dotted keys in a workspace's params.yaml."""
    yaml = YAML()
    yaml.dump(_set_keys(yaml.load(root / "params.yaml"), settings), root / "params.yaml")


def small_params():
    return _set_keys({}, SMALL)


def copy_released_workspace(root, workspace_format=1):
    """The files and links that a release's `pathskel init` made."""
    released = Path(__file__).parents[1] / f"pipeline/workspace_{workspace_format}"
    write_workspace_files(root)
    (root / CODE_FOLDER / LEARN_VERSION).unlink()
    (root / CODE_FOLDER / "versions/numerics/pyogrio").unlink()
    if workspace_format == 1:
        (root / CODE_FOLDER / "common").unlink()
        shutil.rmtree(root / CODE_FOLDER / "versions")
    # The stages are stored under another name, or DVC would take them for the checkout's own.
    for stored, name, in_checkout, in_workspace in (
        ("params.yaml", "params.yaml", b"pipeline/data/helsinki", b"maps/helsinki"),
        ("stages.yaml", "dvc.yaml", b"- code: .\n", b"- code: .pathskel/code\n"),
    ):
        content = (released / stored).read_bytes()
        (root / name).write_bytes(content.replace(in_checkout, in_workspace))
    return root


def make_small_workspace(root, settings=SMALL):
    write_workspace_files(root)
    set_params(root, settings)


def stages_until(last):
    stages = list(Stage)
    return stages[: stages.index(Stage(last)) + 1]


def run_stage(stage, city):
    """Run a stage in this process."""
    import_module(f"pathskel.pipeline.stages.{stage}").run(city)


def run(folder, script, *, status=0, **environment):
    """Run shell commands as a user with this environment activated, and return all they print."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env={**os.environ, "PATH": path, "DVC_NO_ANALYTICS": "1", **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == status, done.stdout
    return done.stdout
