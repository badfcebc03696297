"""Importing Sionna, and loading a scene into it. Other modules take Sionna from here."""

from pathlib import Path
from typing import Any

from pathskel.common.errors import PathskelError
from pathskel.raytrace.llvm import choose_llvm

try:
    choose_llvm()
except PathskelError:
    import drjit

    # On a GPU, Sionna has no need of LLVM.
    if not drjit.has_backend(drjit.JitBackend.CUDA):
        raise

import drjit as dr
import mitsuba as mi
from sionna import rt

__all__ = ["dr", "load_scene", "mi", "rt"]


def load_scene(scene_folder: Path, frequency_hz: float) -> Any:
    """The scene at its carrier, with one isotropic, vertically polarised antenna at each end."""
    # There is one mesh for each material already, and merging would take a lone mesh's name.
    scene = rt.load_scene(str(scene_folder / "scene.xml"), merge_shapes=False)
    scene.frequency = frequency_hz
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array = scene.tx_array
    return scene
