"""Reading the tracks in a user's file. The content decides its format, not the name."""

import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from pathskel.common.errors import PathskelError
from pathskel.common.wording import counted, label, some
from pathskel.pipeline.inputs.lists.gis_layers import unpacked
from pathskel.pipeline.inputs.lists.route_csv import csv_tracks
from pathskel.pipeline.inputs.lists.route_gis import gis_tracks
from pathskel.pipeline.inputs.lists.route_xml import xml_tracks
from pathskel.pipeline.inputs.lists.text_file import (
    GUESSED_ENCODING,
    NotTextError,
    TextFile,
    lines_read,
)
from pathskel.pipeline.inputs.lists.track import IN_METRES, SUMO_IN_METRES, Choices, Track, has_fix
from pathskel.pipeline.inputs.maps.files import check_file

_OUTAGE = 5  # times the usual count of rows from one fix to the next is a break in the recording


def read_route_file(file: Path, choices: Choices, where: str, notes: list[str]) -> list[Track]:
    """Every track in a file, without the positions that lack a fix.

    Args:
        file: CSV, GPX, KML, KMZ, SUMO's floating car data, GeoJSON or another GIS file.
        choices: The columns and the layer, where the user names them.
        where: Begins any error message.
        notes: Gains a sentence, to follow the file's name, for whatever is chosen or skipped.
    """
    try:
        check_file(file)
        tracks = _with_fix(_tracks(file, choices, notes), notes)
    except OSError as error:
        raise PathskelError(f"{where}: {error.strerror}; make the file readable") from None
    except ValueError as error:
        raise PathskelError(f"{where}: {error}") from None
    if all((track.name or "").isascii() for track in tracks):
        notes[:] = [note for note in notes if note != GUESSED_ENCODING]
    return [replace(track, name=label(track.name)) for track in tracks]


def _tracks(path: Path, choices: Choices, notes: list[str]) -> list[Track]:
    try:
        file = TextFile.at(path)
    except NotTextError:
        return _zipped_xml_tracks(path, choices, notes) or gis_tracks(path, choices, notes)
    if not file.start:
        raise ValueError("the file is empty; export it again")
    if file.is_json:
        return gis_tracks(path, choices, notes)
    notes += file.notes
    with lines_read(file) as reached:
        if not file.start.startswith("<"):
            return csv_tracks(file, choices, notes, reached)
        if choices != Choices():
            raise ValueError("XML has no columns or layers; remove the keys that name them")
        with file.open() as stream:
            return xml_tracks(stream, notes, reached)


def _zipped_xml_tracks(path: Path, choices: Choices, notes: list[str]) -> list[Track]:
    """The tracks of a KMZ file, or of zipped GPX files."""
    if not zipfile.is_zipfile(path):
        return []
    with unpacked(path) as files:
        xml = [file for file in files if file.suffix.lower() in (".kml", ".gpx")]
        return [track for file in xml for track in _tracks(file, choices, notes)]


def _with_fix(tracks: list[Track], notes: list[str]) -> list[Track]:
    if not (tracks := [track for track in tracks if len(track.places)]):
        raise ValueError("holds no route; save a line, a track or two positions or more")
    _check_degrees(tracks)
    kept, skipped, examples = [], 0, []
    for track in tracks:
        fixed = has_fix(track.lat_lon)
        skipped += len(fixed) - int(fixed.sum())
        examples += [track.place(index) for index in np.flatnonzero(~fixed)[:4]]
        if fixed.any():
            breaks = np.cumsum(track.resumed)[fixed]  # a skipped position hands its break on
            apart = np.diff(np.flatnonzero(fixed), prepend=-1)
            outage = apart > _OUTAGE * np.quantile(apart, 0.5, method="lower")
            resumed = outage | (np.diff(breaks, prepend=0) > 0)
            kept.append(replace(track.rows(fixed), resumed=resumed))
    if not kept:
        raise ValueError("no row has a fix; record the route again with the GPS receiver on")
    if skipped:
        noun = "row" if tracks[0].place_word == "line" else "position"
        notes.append(f"skipped {counted(skipped, noun)} without a fix {some(examples)}.")
    return kept


def _check_degrees(tracks: list[Track]) -> None:
    """A number too large for degrees marks a lost fix, unless it is the rule or keeps changing."""
    lat_lon = np.concatenate([track.lat_lon for track in tracks])
    beyond = lat_lon[(np.abs(lat_lon) > (90, 180)).any(axis=1)]
    remedy = tracks[0].if_misplaced
    is_rule = len(np.unique(beyond, axis=0)) > max(1, has_fix(lat_lon).sum() // 10)
    if not len(beyond) or not (is_rule or remedy == SUMO_IN_METRES):
        return
    if not remedy and has_fix(beyond[:, ::-1]).all():
        raise ValueError("latitude and longitude are swapped; exchange them")
    lat, lon = beyond[0]
    raise ValueError(
        f"{lat:.10g}, {lon:.10g} is not a latitude and longitude; {remedy or IN_METRES}"
    )
