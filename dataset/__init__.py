"""Read path skeleton datasets. `load(folder)` is the way in; docs/dataset.md is the manual."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pathskel.dataset.errors import PathskelError
    from pathskel.dataset.read.arrays import PathArrays
    from pathskel.dataset.read.dataset import Dataset, load
    from pathskel.dataset.read.grid import Grid
    from pathskel.dataset.read.mimo import AntennaArray
    from pathskel.dataset.tensorflow import tf_dataset

__all__ = ["AntennaArray", "Dataset", "Grid", "PathArrays", "PathskelError", "load", "tf_dataset"]

# Every stage imports this package for its errors or schemas, so the reader loads on first use.
_MODULES = {
    "AntennaArray": "read.mimo",
    "Dataset": "read.dataset",
    "Grid": "read.grid",
    "PathArrays": "read.arrays",
    "PathskelError": "errors",
    "load": "read.dataset",
    "tf_dataset": "tensorflow",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for granted

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
