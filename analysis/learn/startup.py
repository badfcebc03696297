"""Starting TensorFlow quietly, and so that it repeats its results."""

import importlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from pathskel.common.errors import PathskelError
from pathskel.dataset.tensorflow import INSTALL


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
        with _native_log_hidden():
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
