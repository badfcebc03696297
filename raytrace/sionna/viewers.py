"""Sparing a process that only traces the drawing libraries that Sionna imports."""

import sys
from unittest.mock import MagicMock

# Sionna RT 2.2 imports these for its previews, and they take two thirds of its time to load.
_MODULES = (
    *("matplotlib", "matplotlib.colors", "matplotlib.markers", "matplotlib.pyplot"),
    *("IPython", "IPython.display", "ipywidgets", "ipywidgets.embed", "pythreejs"),
)


def leave_out_viewers() -> None:
    """Put placeholders in their place, unless one is loaded. The process can then never draw."""
    if not sys.modules.keys() & _MODULES:
        sys.modules.update({name: MagicMock(name=name) for name in _MODULES})
