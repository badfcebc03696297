"""Running code with other projects' real packages, in the environments of tests/peers/."""

import json
import os
import subprocess
from pathlib import Path

import pytest

_OFFLINE = """
import json, sys

def refuse_network(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        address = arguments[1] if event == "socket.connect" else arguments[:2]
        # A DataLoader hears from its own workers over a Unix socket, whose address is no tuple.
        if isinstance(address, tuple) and address != {address!r}:
            raise RuntimeError("tests reach no host")

sys.addaudithook(refuse_network)
"""


def peer_python(variable):
    """The Python that an environment variable names."""
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    return Path(os.environ[variable]).absolute()


def linked_pathskel(folder):
    """A folder from which a peer can import pathskel, which is not installed there."""
    (folder / "pathskel").mkdir(parents=True)
    for name in ("common", "dataset"):
        (folder / "pathskel" / name).symlink_to(Path(__file__).parents[2] / name)
    return folder


def run_peer(variable, code, *, cwd, scratch, server=None):
    """Run `code` in the Python that an environment variable names, and return its `result`.

    It can reach nothing but `server`, which the test has started on loopback.
    """
    python = peer_python(variable)
    environment = {
        **os.environ,
        "HF_HUB_OFFLINE": "1",
        "HF_DATASETS_OFFLINE": "1",
        "HF_HUB_DISABLE_TELEMETRY": "1",
        "HF_HOME": str(scratch / "huggingface"),
        "CROISSANT_CACHE": str(scratch / "croissant"),
        "MPLBACKEND": "Agg",
        "no_proxy": "127.0.0.1",
    }
    offline = _OFFLINE.format(address=server and server.server_address)
    done = subprocess.run(
        [
            python,
            "-I",
            "-c",
            f"{offline}\n{code}\nprint();print(json.dumps(result))",
        ],
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
