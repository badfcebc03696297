"""Opening a city's twin, and telling whether it belongs to today's dataset and params."""

import hashlib
from typing import Any

from pathskel.common.errors import PathskelError
from pathskel.dataset.read.dataset import Dataset, load
from pathskel.dataset.read.manifest import MANIFEST, read_manifest
from pathskel.pipeline.workspace.city import City


def load_twin(city: City) -> Dataset | None:
    """The twin's dataset, or None if `tracking.twin.enabled` is false.

    Raises:
        PathskelError: If the twin is enabled, but missing or stale.
    """
    if not city.params.tracking.twin.enabled:
        return None
    if fault := _twin_fault(city):
        raise PathskelError(
            f"{city.name_path(city.data('twin'))}: tracking.twin.enabled is true, but {fault}; "
            f"run `pathskel stage twin {city.name}`"
        )
    return load(city.data("twin") / "dataset")


def _twin_fault(city: City) -> str | None:
    """Why an enabled twin has to be made before it is used, or None if it need not be."""
    try:
        # The manifest and not twin.json, as it is swapped in together with the tables.
        made, wanted = read_manifest(city.data("twin") / "dataset")["twin"], twin_inputs(city)
    except (PathskelError, OSError, KeyError):
        return "the twin is missing"
    if made.get("params") != wanted["params"]:
        return "the twin was made with other values of tracking.twin"
    if made.get("dataset_manifest_sha256") != wanted["dataset_manifest_sha256"]:
        return "the twin is that of an earlier dataset"
    return None


def twin_inputs(city: City) -> dict[str, Any]:
    """All that decides a twin. The dataset's manifest holds its checksums, params and map."""
    manifest = (city.data("dataset") / MANIFEST).read_bytes()
    return {
        "params": city.params.tracking.twin.model_dump(mode="json"),
        "dataset_manifest_sha256": hashlib.sha256(manifest).hexdigest(),
    }
