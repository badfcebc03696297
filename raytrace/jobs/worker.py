"""The task that a Dask worker runs. The scene comes through Dask, so no disk need be shared."""

import platform
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
from distributed import get_worker
from numpy.typing import NDArray

from pathskel.common.errors import PathskelError
from pathskel.raytrace.fields.types import Solver, TracedPaths
from pathskel.raytrace.jobs.store import DISK_FULL, pack_tile
from pathskel.raytrace.jobs.tiles import SharedInputs, software

# A solver keeps state between calls and uses all cores, so a worker's threads queue up for it.
_tracing_thread = ThreadPoolExecutor(max_workers=1)
_solvers: dict[str, Solver] = {}


@cache
def environment() -> dict[str, str]:
    """What must be the same on every machine, as this process first found it."""
    python = ".".join(platform.python_version_tuple()[:2])
    return {"Python": python, "distributed": version("distributed"), **software()}


def check_environment(expected: dict[str, str], actual: dict[str, str], worker: str) -> None:
    """Refuse a worker whose software could give other paths."""
    differences = [
        f"{name} {actual.get(name, 'missing')} instead of {wanted}"
        for name, wanted in expected.items()
        if actual.get(name) != wanted
    ]
    if differences:
        raise PathskelError(
            f"the Dask worker {worker} has {', '.join(differences)}; install the same versions "
            "there as here, and restart it"
        )


def trace_tile(
    shared: SharedInputs,
    expected: dict[str, str],
    site_m: NDArray[np.float64],
    points_m: NDArray[np.float64],
) -> bytes:
    """Return the content of a tile's file."""
    worker = get_worker()
    # A worker that has just joined can get a tile before the client has checked it.
    check_environment(expected, environment(), worker.address)
    scene_folder = Path(worker.local_directory) / "pathskel-scene"
    try:
        traced = _tracing_thread.submit(_trace, shared, scene_folder, site_m, points_m).result()
    except OSError as error:
        # Left as it is, the client would take this for a failure of its connection.
        problem = f"failed on its files ({error}); see its log, correct that"
        if error.errno in DISK_FULL:
            problem = f"has a full disk at {error.filename or scene_folder}; free some space there"
        raise PathskelError(
            f"the Dask worker {worker.address} {problem} and trace again, which continues from "
            "the finished tiles"
        ) from error
    return pack_tile(traced)


def _trace(
    shared: SharedInputs,
    scene_folder: Path,
    site_m: NDArray[np.float64],
    points_m: NDArray[np.float64],
) -> TracedPaths:
    if shared.key not in _solvers:
        from pathskel.raytrace.solvers.open import open_solver

        _solvers.clear()
        shutil.rmtree(scene_folder, ignore_errors=True)
        for name, content in shared.scene_files.items():
            (scene_folder / name).parent.mkdir(parents=True, exist_ok=True)
            (scene_folder / name).write_bytes(content)
        _solvers[shared.key] = open_solver(scene_folder, shared.settings)
    return _solvers[shared.key].trace(site_m, points_m)
