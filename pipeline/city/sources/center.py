"""A centre as people type or paste it."""

import re

from pathskel.common.errors import PathskelError
from pathskel.pipeline.params.map import check_center

_DEGREES = r"([-+]?\d+(?:[.,]\d+)?) ?°? ?([NSEW]?)"


def parse_center(text: str) -> tuple[float, float]:
    """(lat, lon) from `59.33,18.07`, `(59.33, 18.07)`, `59,33; 18,07` or `33.9°S 18.4°E`."""
    cleaned = " ".join(text.upper().replace("−", "-").split()).strip("()[] ")
    match = re.fullmatch(rf"{_DEGREES} ?[,;/ ] ?{_DEGREES}", cleaned)
    ambiguous = cleaned.count(",") == 2 and " " not in cleaned and ";" not in cleaned
    if not match or ambiguous or match[2] in ("E", "W") or match[4] in ("N", "S"):
        raise PathskelError(
            f"--center: {text!r} is not LAT,LON; give decimal degrees, the latitude first, "
            "as in --center 59.3363,18.0722"
        )
    lat, lon = _signed(match[1], match[2]), _signed(match[3], match[4])
    try:
        check_center(lat, lon)
    except ValueError as error:
        raise PathskelError(f"--center: {error}") from None
    return lat, lon


def _signed(number: str, side: str) -> float:
    degrees = float(number.replace(",", "."))
    return -abs(degrees) if side in ("S", "W") else degrees
