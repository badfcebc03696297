"""Whose a map is, and on what terms it may be passed on."""

from dataclasses import dataclass

OSM_ATTRIBUTION = (
    "Map data © OpenStreetMap contributors, under the Open Database License (ODbL) 1.0"
)


@dataclass(frozen=True)
class Credit:
    """The sources of a map, as `map.json` and a manifest's `map` hold them under `credit`.

    Args:
        openstreetmap: Whether any of the map is known to come from OpenStreetMap.
        other: Whether any of it is not.
        text: The user's credit for that other part, or None if they gave none.
        licence: That part's licence as the user named it, or None.
    """

    openstreetmap: bool = True
    other: bool = False
    text: str | None = None
    licence: str | None = None

    @property
    def is_complete(self) -> bool:
        """Whether every source has its credit and its licence."""
        return not self.other or bool(self.text and self.licence)

    @property
    def attribution(self) -> str:
        """The line that goes under a drawing of the map."""
        if not self.other:
            return OSM_ATTRIBUTION
        terms = f"under {self.licence}" if self.licence else "licence not stated"
        own = f"{self.text or 'source not stated'}, {terms}"
        return (
            f"{OSM_ATTRIBUTION}; further data: {own}" if self.openstreetmap else f"Map data: {own}"
        )
