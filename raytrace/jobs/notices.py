"""What a user should know about the chosen settings before tracing begins."""

import json
from collections.abc import Callable
from pathlib import Path

from pathskel.raytrace.solvers.types import TraceSettings

# Beyond both, the search for diffracted paths slows from seconds a site to minutes.
_MANY_TRIANGLES = 15_000
_QUICK_DEPTH = 3


def diffraction_notices(
    scene_folder: Path, settings: TraceSettings, spell: Callable[[str, object], str]
) -> list[str]:
    """A sentence each if diffracted gains will be Sionna's own, or if tracing will be slow.

    `spell` writes a setting and its value in the way that the user would type them.
    """
    if not settings.diffraction:
        return []
    notices = []
    if not settings.exact_diffraction:
        remedy = spell("exact_diffraction", True)
        if settings.solver == "reference":
            remedy = f"{spell('solver', 'chain')} with {remedy}"
        notices.append(
            "diffracted paths get stock Sionna 2.2's gains, which can be several dB off the "
            f"uniform theory of diffraction; set {remedy} to correct them (docs/tracing.md)"
        )
    materials = json.loads((scene_folder / "scene.json").read_bytes())["materials"]
    triangles = sum(material["triangles"] for material in materials.values())
    if triangles > _MANY_TRIANGLES and settings.max_depth > _QUICK_DEPTH:
        notices.append(
            f"with diffraction, a scene of {triangles:,} triangles can take many minutes a site; "
            f"{spell('max_depth', _QUICK_DEPTH)} or a smaller window is much faster"
        )
    return notices
