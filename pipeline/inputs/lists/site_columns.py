"""Which columns of a site list hold the name, the height, the azimuth and the tilt."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pathskel.pipeline.inputs.lists.csv_table import named_column, words

# Heads are matched without their case, spaces and punctuation.
_ANTENNA = "antenna|antenne|antena|ant|tx|bs|cell|sector"
_FEET = "ft|feet|foot"
_METRES = "m|met(?:er|re)s?"
_UNIT = f"(?:in)?(?:{_FEET}|{_METRES})"
_GROUND = "agl|aboveground(?:level)?z?"
_HEIGHT = "height|hgt|ht|hauteur|höhe|hoehe|hoogte|altura"
_ANGLE = "(?:angle|true|compass|fromnorth|(?:in)?deg(?:rees?)?)*"
_TILT = "(?:down)?tilt|dt"


def _angle(core: str) -> str:
    return f"(?:{_ANTENNA}|site|true|compass)*(?:{core}){_ANGLE}"


def _part_of_tilt(kind: str) -> str:
    return _angle(f"(?:{kind})(?:{_TILT})|(?:{_TILT})(?:{kind})")


def _height(of: str, core: str = _HEIGHT) -> str:
    return f"(?:{of})(?:{core})(?:{_ANTENNA}|{_GROUND}|{_UNIT})*"


# For each quantity, the heads from the most to the least telling.
_PATTERNS = {
    "name": (
        "(?:cell|sector|antenna|transmitter|tx)name",
        "name|nom|nombre",
        "(?:site|station|bs|enb|enodeb|gnb|mast|tower|pole)name|label|title",
        "(?:cell|antenna|transmitter|tx)(?:id)?",
        "(?:site|station|bs|enb|enodeb|gnb|mast|tower|pole)(?:id|code|ref|no|number)?",
        "id|ref|sector(?:id)?",
    ),
    "sector": ("sector(?:id|no|nr|number)?",),
    "height": (
        _height(f"(?:{_ANTENNA}|mount(?:ing)?)+", f"{_HEIGHT}|h|{_GROUND}"),
        _height(
            "",
            f"(?:{_HEIGHT})(?:of)?(?:{_ANTENNA})|(?:{_HEIGHT}|altitude|alt)?{_UNIT}?(?:{_GROUND})",
        ),
        _height(""),  # a surveyor's `H` and a `site height` may be above the sea
        _height("mast|tower|pole"),
    ),
    "unit": (f"(?:{_ANTENNA})*(?:{_HEIGHT})?(?:units?|uom)",),
    "above_roof": (f"(?:{_ANTENNA})*(?:{_HEIGHT})?aboveroof(?:top)?(?:{_UNIT})?",),
    "azimuth": (
        _angle("azimut[he]?|azim|azi|azm|az"),
        _angle("bearing|heading|direction|orientation|dir"),
    ),
    "boresight": ("boresightdeg",),
    "total_tilt": (_part_of_tilt("total"),),
    "mechanical_tilt": (_part_of_tilt("mechanical|mech|mec|m"),),
    "electrical_tilt": (
        _part_of_tilt("(?:additional)?electrical|electric|elect|elec|el|e"),
        _angle("ret|retilt"),
    ),
    "tilt": (_angle("(?:down)?tilt"),),
}
# A head that may hold one of these quantities. A Shapefile cuts heads to ten letters.
_LIKELY = re.compile(
    r"heig|hgt|höhe|hauteur|altit|elev|azim|bearing|boresight|tilt|antenna [ha]|^mechanical|"
    r"^electrical|\b(alt|ele|z|h|ht|a?m?sl|agl|az|azi|dir|direction|heading)\b"
)


@dataclass(frozen=True)
class SiteColumns:
    """The columns of each quantity: none or one, but the tilt is the sum of any number.

    `unused` are the other columns that look as if they held a height or a direction.
    """

    of: dict[str, list[int]]
    unused: list[int]


def find_site_columns(header: Sequence[str], named: Mapping[str, Sequence[str]]) -> SiteColumns:
    """Recognise the columns, but for the quantities whose heads the user has `named`."""
    heads = ["".join(words(head)) for head in header]
    of = {quantity: _best(heads, patterns) for quantity, patterns in _PATTERNS.items()}
    if of["boresight"] and not of["height"]:  # the `sites` table of a dataset
        of["height"] = _best(heads, ["zm"])
    parts = of.pop("mechanical_tilt") + of.pop("electrical_tilt")
    of["tilt"] = of.pop("total_tilt") or (parts if len(parts) == 2 else of["tilt"] or parts)
    for quantity, names in named.items():
        columns = [named_column(header, name, f"columns.{quantity}") for name in names]
        of = {key: [at for at in found if at not in columns] for key, found in of.items()}
        of[quantity] = columns
    if of["azimuth"] or "azimuth" in named:
        of["boresight"] = []
    used = {column for found in of.values() for column in found}
    likely = [at for at, head in enumerate(header) if _LIKELY.search(" ".join(words(head)))]
    return SiteColumns(of, [at for at in likely if at not in used])


def unit_in(text: str) -> str | None:
    """`ft` or `m` if a head or a cell's suffix says so."""
    joined = "".join(words(text))
    if re.search(f"(?:{_FEET})(?:{_GROUND})?$", joined) or {"ft", "feet"} & set(words(text)):
        return "ft"
    if text.endswith(("(')", "[']")):
        return "ft"
    return "m" if any(re.fullmatch(_METRES, word) for word in words(text)) else None


def _best(heads: Sequence[str], patterns: Sequence[str]) -> list[int]:
    matches = (at for one in patterns for at, head in enumerate(heads) if re.fullmatch(one, head))
    return [*matches][:1]
