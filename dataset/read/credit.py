"""Whose map a dataset was traced in."""

from pathskel.common.credit import Credit
from pathskel.common.errors import PathskelError
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.manifest import MANIFEST, RESTORE


def map_credit(dataset: Dataset) -> Credit:
    """The sources of the dataset's map. Print its `attribution`, not the manifest's.

    A manifest without `map.credit` names OpenStreetMap whatever the map was. Its buildings tell
    the truth: those that came without an OpenStreetMap id were numbered `feature/N`.
    """
    match dataset.manifest["map"].get("credit"):
        case None:
            ids = dataset.read("buildings", columns=["osm_id"])["osm_id"]
            foreign = ids.str.startswith("feature/")
            return Credit(openstreetmap=ids.empty or not foreign.all(), other=bool(foreign.any()))
        case {
            "openstreetmap": bool(openstreetmap),
            "other": bool(other),
            "text": str() | None as text,
            "licence": str() | None as licence,
        }:
            return Credit(openstreetmap, other, text, licence)
    raise PathskelError(f"{dataset.folder / MANIFEST}: map.credit: damaged; {RESTORE}")
