"""Cities that `pathskel city add` knows by name."""

from dataclasses import dataclass
from pathlib import Path

_DATA = Path(__file__).parents[1] / "data"


@dataclass(frozen=True)
class Preset:
    """A window's centre as (lat, lon), and its map if the package ships one."""

    center: tuple[float, float]
    file: Path | None = None


PRESETS: dict[str, Preset] = {
    "helsinki": Preset((60.1673, 24.9398), _DATA / "helsinki.osm.pbf"),  # Yrjönkatu
    "stockholm": Preset((59.3363, 18.0722)),  # Stureplan
}
