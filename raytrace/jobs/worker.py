"""The task that a Dask worker runs. It brings its own scene, so no disk need be shared."""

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
from pathskel.raytrace.jobs.store import pack_tile
from pathskel.raytrace.jobs.tiles import Job, software
from pathskel.raytrace.solvers.types import Solver, TracedPaths

# A solver keeps state between calls and uses every core, so a worker's threads queue up for it.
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
    job: Job, expected: dict[str, str], site_m: NDArray[np.float64], points_m: NDArray[np.float64]
) -> bytes:
    """Return the content of a tile's file."""
    worker = get_worker()
    # A worker that has just joined can get a tile before the client has checked it.
    check_environment(expected, environment(), worker.address)
    scene_folder = Path(worker.local_directory) / "pathskel-scene"
    return pack_tile(_tracing_thread.submit(_trace, job, scene_folder, site_m, points_m).result())


def _trace(
    job: Job, scene_folder: Path, site_m: NDArray[np.float64], points_m: NDArray[np.float64]
) -> TracedPaths:
    if job.key not in _solvers:
        from pathskel.raytrace.solvers.open import open_solver

        _solvers.clear()
        shutil.rmtree(scene_folder, ignore_errors=True)
        for name, content in job.scene_files.items():
            (scene_folder / name).parent.mkdir(parents=True, exist_ok=True)
            (scene_folder / name).write_bytes(content)
        _solvers[job.key] = open_solver(scene_folder, job.settings)
    return _solvers[job.key].trace(site_m, points_m)
