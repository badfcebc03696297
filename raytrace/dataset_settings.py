"""The settings with which a scene's dataset was traced."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from pathskel.common.errors import ArgumentError, PathskelError
from pathskel.common.ownership import read_record
from pathskel.common.progress import say
from pathskel.dataset.read.manifest import MANIFEST, RESTORE, read_manifest
from pathskel.raytrace.solvers.types import TraceSettings

# Where a scene's dataset is, from the folder that holds the scene: as built, and as published.
_PLACES = ("dataset", ".")
# What the realistic profile sets. The last two mean nothing without diffraction.
_OF_THE_PROFILE = ("max_paths", "own_wall_bounce", "polarisation", "diffraction")
_OF_DIFFRACTION = ("mixed_edges", "diffraction_detour_m")


def scene_settings(
    scene_folder: Path, scene_files: Mapping[str, bytes], given: Mapping[str, Any]
) -> TraceSettings:
    """The given settings, and for the others those of the dataset that was traced in a scene.

    Without that dataset they are the defaults, unless the realistic profile has its own.
    """
    if found := _dataset_settings(scene_folder, scene_files):
        return replace(found, **given)
    settings = TraceSettings(**given)
    absent = f"dataset that was traced in {scene_folder} lies beside it"
    needed = _OF_THE_PROFILE + _OF_DIFFRACTION * bool(given.get("diffraction", True))
    missing = [name for name in needed if name not in given]
    if missing and _is_realistic(scene_folder, scene_files):
        raise ArgumentError(
            "scene_folder",
            f"the scene is realistic, and no {absent} to tell its settings; build that dataset or "
            f"put it there, or give {', '.join(missing)} (docs/params.md has the profile's values)",
        )
    say(f"No {absent}, so settings left out are the defaults of the `trace` params.")
    return settings


def _is_realistic(scene_folder: Path, scene_files: Mapping[str, bytes]) -> bool:
    """A published scene has no record of its profile, so there its physics tell."""
    match read_record(scene_folder):
        case {"params": {"scene": {"profile": profile}}}:
            return bool(profile == "realistic")
    description = json.loads(scene_files["scene.json"])
    return "absorption" in description and any(
        material.get("scattering_coefficient") for material in description["materials"].values()
    )


def _dataset_settings(scene_folder: Path, scene_files: Mapping[str, bytes]) -> TraceSettings | None:
    # A scene or its city may be a link, and the dataset lie beside either end of that.
    homes = (scene_folder.parent, scene_folder.resolve().parent)
    for folder in (home / place for home in homes for place in _PLACES):
        if (folder / MANIFEST).is_file():
            manifest = read_manifest(folder)
            if all(
                manifest["inputs"].get(f"scene/{name}") == hashlib.sha256(content).hexdigest()
                for name, content in scene_files.items()
            ):
                return _stored_settings(folder, manifest["trace"])
    return None


def _stored_settings(folder: Path, trace: Mapping[str, Any]) -> TraceSettings:
    try:
        # A key that an earlier release lacked is an effect that was off, as it is by default.
        settings = TraceSettings(
            **{key.name: trace[key.name] for key in fields(TraceSettings) if key.name in trace}
        )
    except ArgumentError as error:
        problem = f"trace.{error.argument}: not a value that pathskel writes"
        raise PathskelError(f"{folder / MANIFEST}: {problem}; {RESTORE}") from None
    if settings.diffraction and settings.solver == "chain" and _had_errors(trace):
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
