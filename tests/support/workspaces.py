"""Making and editing workspaces in tests."""

import os
import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML

from pathskel.pipeline.scaffold import write_workspace_files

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


def set_params(root, settings):
    """Set dotted keys in a workspace's params.yaml."""
    yaml = YAML()
    document = yaml.load(root / "params.yaml")
    for key, value in settings.items():
        *parents, last = key.split(".")
        section = document
        for parent in parents:
            section = section.setdefault(parent, {})
        section[last] = value
    yaml.dump(document, root / "params.yaml")


def make_small_workspace(root):
    write_workspace_files(root)
    set_params(root, SMALL)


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
