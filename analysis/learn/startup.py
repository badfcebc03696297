"""Starting TensorFlow quietly, and so that it repeats its results."""

import importlib
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pathskel.common.cores import count_cores
from pathskel.common.errors import PathskelError
from pathskel.common.processes import CAN_FORK, meanwhile
from pathskel.dataset.benchmark.tensorflow import INSTALL

# Keras loads these for sound, sparse data, plots and notebooks if it finds them, in 1.5 s.
_OPTIONAL = ("scipy.signal", "scipy.sparse", "matplotlib", "matplotlib.pyplot", "IPython")

Job = Callable[[], Any]
Submit = Callable[[Job], Job]
"""Takes one job, and gives a function that awaits its result, or None without TensorFlow."""


@contextmanager
def tensorflow_aside() -> Iterator[Submit]:
    """Start TensorFlow in another process, while this one prepares a job for it.

    If none can be forked, this one does the job when it awaits the result.
    """
    if not CAN_FORK or count_cores() < 2 or "tensorflow" in sys.modules:
        yield lambda job: partial(_with_tensorflow, job)
        return
    inbox: multiprocessing.Queue[Job | None] = multiprocessing.get_context("fork").Queue()
    inbox.cancel_join_thread()  # a worker that has failed reads nothing
    with meanwhile(partial(_with_tensorflow, lambda: (job := inbox.get()) and job())) as result:

        def submit(job: Job) -> Job:
            inbox.put(job)
            return result

        try:
            yield submit
        finally:
            inbox.put(None)  # in case it was given no job


def _with_tensorflow(job: Job) -> Any:
    return job() if start_tensorflow() else None


def start_tensorflow() -> bool:
    """Import TensorFlow. False if it is not installed; a broken install is an error."""
    if sys.modules.get("tensorflow") is not None:
        return True
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    # oneDNN and threads both change the order of sums, and with it the trained weights.
    os.environ["TF_ENABLE_ONEDNN_OPTS"] = "0"
    os.environ["TF_NUM_INTRAOP_THREADS"] = os.environ["TF_NUM_INTEROP_THREADS"] = "1"
    try:
        with _native_log_hidden(), _optional_hidden():
            importlib.import_module("tensorflow")
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "tensorflow":
            return False
        cause = " ".join(str(error).split())[-160:]
        raise PathskelError(
            f"TensorFlow is installed but does not start ({cause}); uninstall it, then {INSTALL}"
        ) from None
    return True


@contextmanager
def _optional_hidden() -> Iterator[None]:
    """Make those that are not loaded yet look as if they were not installed."""
    hidden: dict[str, Any] = {name: None for name in _OPTIONAL if name not in sys.modules}
    sys.modules.update(hidden)
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


@contextmanager
def _native_log_hidden() -> Iterator[None]:
    """TensorFlow's libraries print to descriptor 2 as they load, before any log level applies."""
    saved = os.dup(2)
    try:
        with tempfile.TemporaryFile() as sink:
            os.dup2(sink.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
