"""The settings with which a scene's dataset was traced."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from pathskel.common.errors import ArgumentError, PathskelError
from pathskel.common.progress import say
from pathskel.dataset.read.manifest import MANIFEST, RESTORE, read_manifest
from pathskel.raytrace.solvers.types import TraceSettings

# Where a scene's dataset is, from the folder that holds the scene: as built, and as published.
_PLACES = ("dataset", ".")


def dataset_settings(scene_folder: Path, scene_files: Mapping[str, bytes]) -> TraceSettings:
    """Those in the manifest of the dataset beside a scene, or else the defaults, which is said."""
    # A scene or its city may be a link, and the dataset lie beside either end of that.
    homes = (scene_folder.parent, scene_folder.resolve().parent)
    folders = [home / place for home in homes for place in _PLACES]
    folder = next((folder for folder in folders if (folder / MANIFEST).is_file()), None)
    if folder is None:
        say(f"No dataset lies beside {scene_folder}, so settings left out are the paper profile's.")
        return TraceSettings()
    manifest = read_manifest(folder)
    trace = manifest["trace"]
    try:
        # A key that an earlier release lacked is an effect that was off, as it is by default.
        settings = TraceSettings(
            **{key.name: trace[key.name] for key in fields(TraceSettings) if key.name in trace}
        )
    except ArgumentError as error:
        problem = f"trace.{error.argument}: not a value that pathskel writes"
        raise PathskelError(f"{folder / MANIFEST}: {problem}; {RESTORE}") from None
    if any(
        manifest["inputs"].get(f"scene/{name}") != hashlib.sha256(content).hexdigest()
        for name, content in scene_files.items()
    ):
        say(
            f"Settings left out are those of {folder}, but that was traced in another scene than "
            f"{scene_folder}; build the dataset again to bring both up to date."
        )
    elif settings.diffraction and settings.solver == "chain" and _had_errors(trace):
        say(
            f"An earlier pathskel traced {folder}, with errors in diffracted gains that this one "
            "does not repeat; build the dataset again to make the two agree."
        )
    return settings


def _had_errors(trace: Mapping[str, Any]) -> bool:
    """Only earlier releases wrote the first key. They erred if either of the two was false."""
    return "exact_diffraction" in trace and not (
        trace["exact_diffraction"] and trace.get("own_wall_bounce", True)
    )
