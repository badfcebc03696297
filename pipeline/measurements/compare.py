"""Comparing a dataset with a drive-test log."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pathskel.analysis.measurements.comparison import Comparison, compare_samples
from pathskel.common.arrays import Floats
from pathskel.common.checks import check_choice, check_number
from pathskel.common.conversion import as_path
from pathskel.common.errors import ArgumentError, PathskelError
from pathskel.common.limits import check_argument
from pathskel.dataset.read.dataset import Dataset, load
from pathskel.dataset.read.sites import full_sites
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.inputs.heads import bare
from pathskel.pipeline.inputs.logs import KEYS, read_log
from pathskel.pipeline.measurements.cells import checked_cells, resolve_cells, sites_by_name


def compare(
    dataset: Dataset | str | os.PathLike[str],
    measurements: pd.DataFrame | str | os.PathLike[str],
    *,
    cells: Mapping[Any, Mapping[str, Any]] | None = None,
    floor_dbm: float | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    crs: str | None = None,
    layer: str | None = None,
) -> Comparison:
    """Compare the power that a dataset predicts with a log of measured power.

    The scores stand beside those of a log-distance model that is fitted to the same readings, with
    the same antennas. No file is written. docs/measurements.md gives the method.

    Args:
        dataset: A dataset or its folder, traced at the log's carrier from the log's masts.
        measurements: A CSV, XLSX or GIS file, or a table. Each row has a latitude, a longitude and
            a received power in dBm, and may name its cell and its device.
        cells: The keys of each cell by its name in the log, or by "*" for every cell, as in
            `{"A": {"site": 0, "azimuth_deg": 212}}`. They are `site` (an id or a name), `antenna`
            ("sector" or "omni"), `azimuth_deg` (clockwise from north), `tilt_deg`,
            `beamwidth_deg`, `vertical_beamwidth_deg`, `gain_dbi` and `power_dbm`. By default, a
            cell is the site of its name, with the TR 38.901 element facing as the site does.
            Without `power_dbm`, an offset is fitted for each of its devices.
        floor_dbm: The weakest power that the receiver reports. A reading there means that or
            less. By default, it is the weakest reading in the window.
        columns: The heads or numbers, from 1, of "lat", "lon", "power", "cell" and "device", where
            they are not found by their usual names. None ignores the log's cells or devices.
        crs: That of the positions, such as "EPSG:3067". By default, the file's own, or degrees.
        layer: The layer or sheet, if the file has several with positions.

    Returns:
        The comparison. Print it for the scores, and call `save` for its figures and tables.

    Raises:
        PathskelError: If the log cannot be read or is ambiguous, if no cell has a site, or if no
            sample can be used.
    """
    for argument, value in (("cells", cells), ("crs", crs), ("layer", layer)):
        check_argument(argument, value)
    opened = dataset if isinstance(dataset, Dataset) else load(as_path("dataset", dataset))
    given, named = checked_cells({} if cells is None else cells), _checked_columns(columns)
    if floor_dbm is not None:
        check_number("floor_dbm", floor_dbm, at_least=-200, at_most=0)
    source = (
        measurements
        if isinstance(measurements, pd.DataFrame)
        else as_path("measurements", measurements)
    )
    where = "measurements" if isinstance(source, pd.DataFrame) else str(source)
    sites = full_sites(opened)
    try:
        log = read_log(
            source, named, crs=crs, layer=layer, known_cells={*given, *sites_by_name(sites)}
        )
        x_m, y_m = _in_window(opened, log.samples[["lat", "lon"]].to_numpy()).T
        notes = list(log.notes)
        resolved = resolve_cells(
            log.samples["cell"].value_counts().index.tolist(),
            given,
            sites,
            notes,
            may_be_site_ids=bare(log.cell_head or "") == "siteid",
        )
        notes.append(
            f"The dataset is at {opened.frequency_hz / 1e9:g} GHz, with receivers "
            f"{opened.points['z_m'].median():g} m up. The log must be too."
        )
        samples = log.samples.assign(x_m=x_m, y_m=y_m)
        return compare_samples(opened, samples, resolved, floor_dbm, notes)
    except ArgumentError as error:
        if error.argument == "samples":
            raise PathskelError(
                f"{where}: {error.problem}; check the log against the dataset's map"
            ) from None
        raise ArgumentError(error.argument, f"{where}: {error.problem}") from None
    except OSError as error:
        raise PathskelError(f"{where}: cannot be read ({error.strerror}); check the path") from None
    except ValueError as error:
        raise PathskelError(f"{where}: {error}") from None


def _checked_columns(columns: object) -> dict[str, str | None]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping) or not all(
        isinstance(it, str | int | None) for it in columns.values()
    ):
        raise ArgumentError("columns", 'it should be a dict of heads, as in {"power": "RSRP"}')
    for key in columns:
        check_choice("columns", key, KEYS)
    if bool(columns.get("lat")) != bool(columns.get("lon")):
        raise ArgumentError("columns", "name both lat and lon, or neither")
    return {key: None if head is None else str(head) for key, head in columns.items()}


def _in_window(dataset: Dataset, lat_lon: Floats) -> Floats:
    """The positions in the dataset's metres, if any lies in its window."""
    frame, half_m = Frame(dataset.manifest["crs"]), dataset.grid.size_m / 2
    if not (fixed := ~np.isnan(lat_lon).any(axis=1)).any():
        raise ValueError("no row has a position on the earth; are latitude and longitude swapped?")
    places_m = np.where(np.isnan(lat_lon), np.nan, frame.to_metres(lat_lon))
    if not ((beyond_m := np.abs(places_m[fixed]).max(axis=1)) <= half_m).any():
        swapped_m = np.abs(frame.to_metres(lat_lon[fixed, ::-1])).max(axis=1)
        nearest = lat_lon[fixed][[np.argmin(np.minimum(beyond_m, swapped_m))]]
        raise ValueError(f"no sample is in the dataset's window: {frame.outside(nearest, half_m)}")
    return places_m
