"""Where Sionna computes: on the CPU, unless the user asks for a GPU.

Left alone, Sionna takes any CUDA GPU, also one without the OptiX that it needs to load a scene.
"""

import os
import sys

from pathskel.common.errors import PathskelError
from pathskel.raytrace.sionna.llvm import load_llvm

VARIABLE = "PATHSKEL_DEVICE"
NO_OPTIX = (
    "the CUDA GPU has no working OptiX, as is usual in Docker and WSL2; add it from NVIDIA's "
    "driver, or point DRJIT_LIBOPTIX_PATH at it"
)
_VARIANTS = {
    "cpu": "llvm_ad_mono_polarized",
    "cuda": "cuda_ad_mono_polarized",
    "metal": "metal_ad_mono_polarized",
}


def chosen_device() -> str:
    """`cpu`, `cuda` or `metal`. A Mitsuba variant that is set already comes before the variable."""
    if (mitsuba := sys.modules.get("mitsuba")) and (variant := mitsuba.variant()):
        for device, fit in _VARIANTS.items():
            if variant == fit:
                return device
        raise PathskelError(
            f"Mitsuba's variant is {variant}, in which Sionna cannot trace; restart Python and "
            f"set none, or one of {', '.join(_VARIANTS.values())}"
        )
    device = os.environ.get(VARIABLE, "").strip().lower() or "cpu"
    if device not in _VARIANTS:
        raise PathskelError(f"{VARIABLE}: no device {device!r}; give {', '.join(_VARIANTS)}")
    return device


def start_mitsuba() -> None:
    """Set Mitsuba's variant for the chosen device. Call this before importing Sionna."""
    device = chosen_device()
    if device == "cpu":
        load_llvm()

    import mitsuba

    if mitsuba.variant():
        return
    try:
        mitsuba.set_variant(_VARIANTS[device])
    except ImportError:
        if device == "cpu":
            raise
        raise PathskelError(
            f"{VARIABLE}: Mitsuba finds no {device} GPU; unset it, to compute on the CPU"
        ) from None
