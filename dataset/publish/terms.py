"""Whom a publication credits, and on what terms it is offered."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pathskel.common.credit import Credit
from pathskel.dataset.publish.licences import ODBL, Licence, read_licences

_KEYWORDS = ("mmwave", "ray-tracing", "beamforming", "wireless")
_OSM_COPYRIGHT_URL = "https://www.openstreetmap.org/copyright"


@dataclass(frozen=True)
class Terms:
    """The complete credit of each city's map, by the city's name."""

    credits: Mapping[str, Credit]

    @property
    def licences(self) -> list[Licence]:
        """Every licence that applies to some part of the publication."""
        return list(dict.fromkeys(it for c in self.credits.values() for it in licences_of(c)))

    @property
    def keywords(self) -> list[str]:
        """For catalogues and search engines."""
        from_osm = any(credit.openstreetmap for credit in self.credits.values())
        return [*_KEYWORDS, *(["openstreetmap"] if from_osm else [])]

    @property
    def attribution(self) -> str:
        """Every source and its licence, in one line."""
        groups = self._groups()
        return ". ".join(
            (f"{cities}: " if len(groups) > 1 else "") + credit.attribution
            for credit, cities in groups.items()
        )

    def notice(self, escape: Callable[[str], str] = str) -> str:
        """The paragraphs of LICENSE. `escape` is applied to all that a user may have typed."""
        groups, paragraphs = self._groups(), []
        if len(groups) > 1:
            paragraphs.append(
                "The cities come from different maps. The tables, samples, scene and map of each "
                "are under its own terms, and whatever joins cities is under the terms of them all."
            )
        for credit, cities in groups.items():
            source = escape((f"{cities}: " if len(groups) > 1 else "") + credit.attribution)
            link = f" (OpenStreetMap's terms: <{_OSM_COPYRIGHT_URL}>)" * credit.openstreetmap
            licences = licences_of(credit)
            offer = "under the same licence"
            if len(licences) > 1:
                offer = "under all of these licences at once, not under a choice of them"
            duty = "Keep the credit."
            if ODBL in licences:
                duty = "Keep the credit, and share a changed version under the ODbL too."
            paragraphs += [
                f"{source}{link}.",
                f"The data is derived from that map, and is offered {offer}. {duty}",
                "\n".join(f"- {_named(licence, escape)}" for licence in licences),
            ]
        return "\n\n".join(paragraphs)

    def _groups(self) -> dict[Credit, str]:
        """The names of the cities that share each credit."""
        return {
            credit: ", ".join(city for city, own in self.credits.items() if own == credit)
            for credit in self.credits.values()
        }


def licences_of(credit: Credit) -> list[Licence]:
    """The licences that all apply to one map."""
    own = read_licences(credit.licence) if credit.other and credit.licence else []
    return list(dict.fromkeys([ODBL, *own] if credit.openstreetmap else own))


def _named(licence: Licence, escape: Callable[[str], str]) -> str:
    if licence.url is None:
        return escape(licence.name)
    return f"<{licence.url}>" if licence.name == licence.url else f"{licence.name}: <{licence.url}>"
