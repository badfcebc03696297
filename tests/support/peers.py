"""Running code with other projects' real packages, in the environments of tests/peers/."""

import json
import os
import subprocess
from pathlib import Path

import pytest

_OFFLINE = """
import json, sys

def refuse_network(event, _):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        raise RuntimeError("tests reach no host")

sys.addaudithook(refuse_network)
"""


def run_peer(variable, code, *, cwd, scratch):
    """Run `code` in the Python that an environment variable names, and return its `result`."""
    python = os.environ.get(variable)
    if not python:
        pytest.skip(f"{variable} is not set")
    environment = {
        **os.environ,
        "HF_HUB_OFFLINE": "1",
        "HF_DATASETS_OFFLINE": "1",
        "HF_HUB_DISABLE_TELEMETRY": "1",
        "HF_HOME": str(scratch / "huggingface"),
        "CROISSANT_CACHE": str(scratch / "croissant"),
        "MPLBACKEND": "Agg",
    }
    done = subprocess.run(
        [
            Path(python).absolute(),
            "-I",
            "-c",
            f"{_OFFLINE}\n{code}\nprint();print(json.dumps(result))",
        ],
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
