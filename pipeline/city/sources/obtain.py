"""Getting a map file that is known to cover a window: the user's, a shipped one or a download."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from pathskel.common.atomic import replacing_file
from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.city.osm.coverage import OutsideError
from pathskel.pipeline.city.osm.extract import Extract, extract, needed_bounds
from pathskel.pipeline.city.osm.features import MapData
from pathskel.pipeline.city.osm.formats.detect import read_map_file
from pathskel.pipeline.city.osm.heights import HeightRules
from pathskel.pipeline.city.osm.window import Window
from pathskel.pipeline.city.sources.choose import choose_center
from pathskel.pipeline.params.map import MapParams

Center = tuple[float, float]

_MAPS_FOLDER = "maps"


@dataclass(frozen=True)
class Obtained:
    """The values of `map.file` and `map.center`, and what the `map` stage will find there."""

    file: str
    center: Center
    found: Extract


@dataclass(frozen=True)
class MapSource:
    """Finds the map of the city `name` in a workspace. Nothing is written until it is checked."""

    root: Path
    name: str
    params: MapParams

    def from_file(self, file: Path, center: Center | None, *, usual: Center | None) -> Obtained:
        """A file where it lies. Without a centre: the `usual` one if it is there, or a new one."""
        reference = self._reference(file)
        if center:
            return Obtained(reference, center, self._check(file, center, reference)[0])
        if usual:
            with suppress(OutsideError):
                return Obtained(reference, usual, self._check(file, usual, reference)[0])
            say(f"{reference} does not cover the usual window of {self.name}.")
        size_m, margin_m = self.params.size_m, self.params.margin_m
        center, data = choose_center(file, size_m, margin_m, self._rules, source=reference)
        found = extract(data, self._window(center), self._rules, source=reference)
        say(f"Chose a built-up window at {center[0]},{center[1]}; --center picks another.")
        return Obtained(reference, center, found)

    def from_package(self, file: Path, center: Center) -> Obtained | None:
        """A copy of a shipped map, if that covers the window."""
        try:
            found, _ = self._check(file, center, file.name)
        except OutsideError:
            say(f"The {file.name} that comes with pathskel does not cover this window.")
            return None
        content, name = file.read_bytes(), file.name
        copy = self.root / _MAPS_FOLDER / name
        if copy.exists() and copy.read_bytes() != content:
            name = f"{_short_hash(content)}-{name}"
        return Obtained(self._store(name, content), center, found)

    def from_earlier_download(self, center: Center) -> Obtained | None:
        """The city's frozen download, if it has one that covers the window."""
        if file := self.params.file:
            with suppress(PathskelError):
                if is_download(self.root / file):
                    found, _ = self._check(self.root / file, center, file)
                    say(f"Keeping {file}; `pathskel city refresh {self.name}` downloads it anew.")
                    return Obtained(file, center, found)
        return None

    def from_overpass(self, center: Center, url: str | None) -> Obtained:
        """A new download, under a name with its date and hash, so that none is overwritten."""
        from pathskel.pipeline.city.sources.online import download_map

        content = download_map(needed_bounds(self._window(center)), url)
        with TemporaryDirectory(prefix="pathskel-") as folder:
            draft = Path(folder) / "answer.json"
            draft.write_bytes(content)
            found, data = self._check(draft, center, "Overpass's answer")
        date = data.date if re.fullmatch(r"[\d-]+", data.date or "") else "undated"
        name = f"{self.name}-{date}-{_short_hash(content)}.overpass.json"
        return Obtained(self._store(name, content), center, found)

    @property
    def _rules(self) -> HeightRules:
        return HeightRules(self.params.level_height_m, self.params.default_height_m)

    def _window(self, center: Center) -> Window:
        return Window(center, self.params.size_m, self.params.margin_m)

    def _check(self, file: Path, center: Center, source: str) -> tuple[Extract, MapData]:
        window = self._window(center)
        data = read_map_file(file, needed_bounds(window), source=source)
        return extract(data, window, self._rules, source=source), data

    def _store(self, name: str, content: bytes) -> str:
        with replacing_file(self.root / _MAPS_FOLDER / name) as draft:
            draft.write_bytes(content)
        return f"{_MAPS_FOLDER}/{name}"

    def _reference(self, file: Path) -> str:
        """Relative within the workspace, so that a clone finds it. A link is not followed."""
        root = self.root.resolve()
        path = file.absolute()
        if ".." in path.parts or not path.is_relative_to(root):
            path = path.parent.resolve() / path.name
        reference = (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()
        if re.search(r"\$\{|[\\\x00-\x1f\x7f-\x9f\ud800-\udfff]", reference):
            raise PathskelError(
                f"--file: DVC cannot depend on {reference!r}, as it has `${{`, a backslash or an "
                "unprintable character; rename the file or its folder"
            )
        return reference


def is_download(file: Path) -> bool:
    """Whether pathskel froze this file from Overpass. The name says so even if it is gone."""
    return re.search(r"-[0-9a-f]{8}\.overpass\.json$", file.name) is not None


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]
