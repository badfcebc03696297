"""Making each building brick or glass."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

_GLASS_TAGS = ("glass", "mirror", "glas")
_UNINFORMATIVE_TAGS = ("", "yes", "no", "unknown", "mixed", "other")


def draw(building_id: str, seed: int) -> float:
    """A uniform number in [0, 1) that depends on nothing but the id and the seed."""
    digest = hashlib.sha256(f"{seed}:{building_id}".encode()).digest()
    return (int.from_bytes(digest[:8], "big") >> 11) / 2**53


def material_of_tag(tag: str) -> str | None:
    """Glass if the tag names it first; brick, which stands for all opaque walls, otherwise."""
    first = re.split(r"[;,/_ ]", tag.strip().lower())[0]
    if first in _UNINFORMATIVE_TAGS:
        return None
    return "glass" if first in _GLASS_TAGS else "brick"


def assign_materials(
    buildings: Mapping[str, Any],
    *,
    glass_share: float,
    seed: int,
    use_tags: bool,
    by_osm_id: Mapping[str, str],
) -> list[str]:
    """The material of each prism: as set for it or its building, else as tagged, else drawn.

    `buildings` has the columns of the map's table. The parts of a building share its draw.
    """
    return [
        by_osm_id.get(osm_id)
        or by_osm_id.get(building_id)
        or (material_of_tag(tag) if use_tags and isinstance(tag, str) else None)
        or ("glass" if draw(building_id, seed) < glass_share else "brick")
        for osm_id, building_id, tag in zip(
            buildings["osm_id"], buildings["building_id"], buildings["material_tag"], strict=True
        )
    ]
