"""Importing Sionna, and loading a scene into it. Other modules take Sionna from here."""

from pathlib import Path
from typing import Any

from pathskel.common.errors import PathskelError
from pathskel.common.processes import count_cores
from pathskel.raytrace.sionna.device import NO_OPTIX, VARIABLE, start_mitsuba

start_mitsuba()

import drjit as dr  # noqa: E402
import mitsuba as mi  # noqa: E402
from sionna import rt  # noqa: E402

# Left alone, Dr.Jit starts a thread for each of the host's cores, whatever a container may use.
dr.set_thread_count(min(dr.thread_count(), count_cores()))

__all__ = ["dr", "load_scene", "mi", "rt"]


def load_scene(scene_folder: Path, frequency_hz: float, polarisations: int = 1) -> Any:
    """The scene at its carrier, with one isotropic antenna at each end: V, or else V and H."""
    try:
        # There is one mesh for each material already, and merging would take a lone mesh's name.
        scene = rt.load_scene(str(scene_folder / "scene.xml"), merge_shapes=False)
    except RuntimeError as error:
        if "initialize OptiX" not in str(error):
            raise
        raise PathskelError(
            f"{NO_OPTIX}. To use the CPU, unset {VARIABLE}, and in Python call "
            '`mitsuba.set_variant("llvm_ad_mono_polarized")` before importing Sionna yourself'
        ) from None
    scene.frequency = frequency_hz
    letters = "VH"[:polarisations]
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization=letters)
    scene.rx_array = scene.tx_array
    return scene
