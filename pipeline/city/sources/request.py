"""From the arguments of `pathskel city add` to a checked map and centre."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.city.sources.center import parse_center
from pathskel.pipeline.city.sources.presets import PRESETS
from pathskel.pipeline.params.city import check_city_name
from pathskel.pipeline.params.edit import with_city
from pathskel.pipeline.params.load import city_params, read_document
from pathskel.pipeline.params.map import MapParams, check_center, check_size
from pathskel.pipeline.workspace import PARAMS_FILE

if TYPE_CHECKING:
    from pathskel.pipeline.city.sources.obtain import Obtained


@dataclass(frozen=True)
class CityRequest:
    """The arguments as they were typed."""

    name: str
    file: Path | None
    center: str | None
    place: str | None
    size_m: float | None
    overpass_url: str | None
    nominatim_url: str | None


def obtain(root: Path, request: CityRequest) -> "Obtained":
    """Check the arguments before any slow work, then find the map. params.yaml is only read."""
    params = _map_params(root, request)
    center = _center(request)
    preset = PRESETS.get(request.name.lower())
    usual = params.center or (preset.center if preset else None)

    from pathskel.pipeline.city.sources.obtain import MapSource, is_download

    source = MapSource(root, request.name, params)
    if request.file is not None:
        return source.from_file(request.file.expanduser(), center, usual=usual)
    if center is None and params.file and (root / params.file).is_file():  # only --size or --only
        return source.from_file(root / params.file, params.center, usual=None)
    if not (center := center or usual):
        raise PathskelError(
            f"{request.name} is not a preset ({', '.join(PRESETS)}), so say where it is; give "
            "--center LAT,LON, --place TEXT or --file F"
        )
    obtained = source.from_earlier_download(center)
    if obtained is None and preset and preset.file:
        obtained = source.from_package(preset.file, center)
    if obtained is None and params.file and not is_download(Path(params.file)):
        say(f"Without --file, a download takes the place of {params.file} for {request.name}.")
    return obtained or source.from_overpass(center, request.overpass_url)


def _map_params(root: Path, request: CityRequest) -> MapParams:
    """The `map` section that the city will have, but for its new file and centre."""
    name, size_m = request.name, request.size_m
    check_city_name(name)
    try:
        if size_m is not None:
            check_size(size_m)
    except ValueError as error:
        raise PathskelError(f"--size: {error}") from None
    document = read_document(root / PARAMS_FILE)
    for other in document["cities"]:
        if other != name and str(other).lower() == name.lower():
            raise PathskelError(
                f"params.yaml: cities: {name} and {other} would share folders on macOS and "
                "Windows; choose another name"
            )
    keys: dict[str, object] = {} if size_m is None else {"size_m": size_m}
    if request.center is not None or request.place is not None:
        keys["center"] = None  # a wrong centre must not stand in the way of its correction
    return city_params(with_city(document, name, keys), name).map


def _center(request: CityRequest) -> tuple[float, float] | None:
    if request.place is None:
        return None if request.center is None else parse_center(request.center)
    if request.center is not None:
        raise PathskelError("--center and --place both say where the window is; give only one")
    if not request.place.strip():
        raise PathskelError('--place: empty; name a place, as in --place "Stureplan, Stockholm"')

    from pathskel.pipeline.city.sources.online import find_place

    center, full_name = find_place(request.place, request.nominatim_url)
    try:
        check_center(*center)
    except ValueError:
        raise PathskelError(f"--place: {full_name!r} is too near a pole; name another") from None
    say(f"Found {full_name!r} at {center[0]},{center[1]}.")
    return center
