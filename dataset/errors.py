"""`PathskelError` under its public name, `pathskel.dataset.PathskelError`."""

from pathskel.common.errors import PathskelError

__all__ = ["PathskelError"]
