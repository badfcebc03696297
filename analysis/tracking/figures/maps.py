"""The counterparts of the paper's Figs. 1 and 6, and of its points A, B and C."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pathskel.analysis.tracking.database import GridDatabase
from pathskel.common.colours import BLACK, BLUE, GREEN, VERMILION
from pathskel.common.lettering import draw_credit
from pathskel.common.style import PAGE_IN
from pathskel.dataset.drawing import draw_buildings, draw_trees, label_point, label_sites, map_keys
from pathskel.dataset.read.credit import map_credit
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.sites import full_sites

_ROUTE_COLOURS = {"scenario_1": BLUE, "scenario_2": GREEN}


def map_figure(dataset: Dataset, database: GridDatabase) -> Figure:
    """The sites and routes, and beside them the cells of one site's database."""
    figure = Figure(figsize=(PAGE_IN, 3.7))
    routes_axes, grid_axes = figure.subplots(1, 2, sharey=True)
    site_id = int((database.entries > 0).any(axis=(1, 2)).argmax())
    for axes in (routes_axes, grid_axes):
        _draw_city(axes, dataset, *_scenario_view(dataset, site_id))
    routes_axes.set(title="(a) Sites and routes", ylabel="North (m)")
    for role, colour in _ROUTE_COLOURS.items():
        for route_id in dataset.routes.loc[dataset.routes["role"] == role, "route_id"]:
            route = dataset.points[dataset.points["route_id"].isin([route_id])]
            label = role.replace("_", " ").capitalize()
            width = 3 if role == "scenario_1" else 1.4  # they may share a street
            routes_axes.plot(route["x_m"], route["y_m"], color=colour, lw=width, label=label)
            routes_axes.plot(*route[["x_m", "y_m"]].iloc[0], "o", color=colour, markersize=5)
            handovers = route[route["serving_site_id"].diff().fillna(0) != 0]
            for x_m, y_m in handovers[["x_m", "y_m"]].to_numpy():
                routes_axes.plot(x_m, y_m, "D", color=BLACK, label="Handover")
                label_point(routes_axes, "H", x_m, y_m, flip=True)

    gain_db = np.fmax.reduce(database.skeletons.gain_db, axis=-1)[database.entries[site_id]]
    low_m = database.first_centre_m - database.spacing_m / 2
    high_m = low_m + len(gain_db) * database.spacing_m
    cells = grid_axes.imshow(
        gain_db, origin="lower", extent=(low_m, high_m, low_m, high_m), interpolation="none"
    )
    figure.colorbar(cells, label="Strongest path (dB)", shrink=0.8)
    grid_axes.set_title(f"(b) Site {site_id}'s database, {database.spacing_m:g} m cells")
    marks = {mark.get_label(): mark for mark in routes_axes.get_legend_handles_labels()[0]}
    handles = [*marks.values(), *map_keys(dataset)]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    draw_credit(figure, map_credit(dataset).attribution)
    return figure


def pairs_figure(dataset: Dataset, pairs: pd.DataFrame) -> Figure:
    """For each pair of points: where they are, and the paths of their skeletons."""
    kinds = pairs["kind"].unique()
    figure = Figure(figsize=(PAGE_IN, 2.7 * len(kinds)))
    rows = figure.subplots(len(kinds), 2, squeeze=False, width_ratios=(1, 1.5))
    letters = iter("ABCD")
    for (place, angles), (_, pair) in zip(rows, pairs.groupby("kind", sort=False), strict=True):
        first = pair.iloc[0]
        site = dataset.sites.set_index("site_id").loc[[first["site_id"]], ["x_m", "y_m"]]
        corners = np.vstack([site, pair[["x_m", "y_m"]]])
        east_m, north_m = (corners.min(axis=0) + corners.max(axis=0)) / 2
        half_m = 0.5 * np.ptp(corners, axis=0).max() + 15
        _draw_city(place, dataset, (east_m, north_m), half_m)
        points = pair.groupby("point_id", sort=False)
        for (_, paths), colour, marker in zip(points, (BLUE, VERMILION), "os", strict=True):
            letter, (x_m, y_m) = next(letters), paths[["x_m", "y_m"]].iloc[0]
            weight = np.clip(1 + (paths["gain_db"] - pair["gain_db"].max()) / 40, 0.1, 1)
            tips_m = 0.4 * half_m * weight * np.exp(1j * np.radians(paths["aoa_azimuth_deg"]))
            for tip_m in tips_m:
                place.plot([x_m, x_m + tip_m.real], [y_m, y_m + tip_m.imag], color=colour, lw=0.8)
            place.plot(x_m, y_m, marker, color=colour)
            label_point(place, letter, x_m, y_m)
            angles.scatter(
                *(paths[f"{end}_azimuth_deg"] for end in ("aod", "aoa")),
                s=160 * weight**2 + 4,
                marker=marker,
                facecolors="none",
                edgecolors=colour,
                label=f"{letter}, strongest {paths['gain_db'].max():.0f} dB",
            )
        place.set(title=f"{first['apart_m']:.0f} m apart", ylabel="North (m)")
        quarters = range(-180, 181, 90)
        angles.set(xticks=quarters, yticks=quarters, xlim=(-195, 195), ylim=(-205, 205))
        angles.set(xlabel="Departure azimuth (°)", ylabel="Arrival azimuth (°)")
        angles.set_title(f"Skeleton distance {first['distance']:.2f}")
        angles.legend(markerscale=0.6)
    draw_credit(figure, map_credit(dataset).attribution)
    return figure


def _scenario_view(dataset: Dataset, site_id: int) -> tuple[tuple[float, float], float]:
    """The centre and half side of a square around the scenarios, as large as the paper's map."""
    route_ids = dataset.routes.loc[dataset.routes["role"].isin(_ROUTE_COLOURS), "route_id"]
    points = dataset.points[dataset.points["route_id"].isin(route_ids)]
    sites = dataset.sites[dataset.sites["site_id"].isin({site_id, *points["serving_site_id"]})]
    shown_m = np.vstack([sites[["x_m", "y_m"]], points[["x_m", "y_m"]]])
    window_m = dataset.grid.size_m / 2
    half_m = min(window_m, max(100, 0.6 * np.ptp(shown_m, axis=0).max()))
    centre_m = (shown_m.min(axis=0) + shown_m.max(axis=0)) / 2
    x_m, y_m = np.clip(centre_m, half_m - window_m, window_m - half_m)
    return (x_m, y_m), half_m


def _draw_city(axes: Axes, dataset: Dataset, centre_m: tuple[float, float], half_m: float) -> None:
    x_m, y_m = centre_m
    axes.set(xlim=(x_m - half_m, x_m + half_m), ylim=(y_m - half_m, y_m + half_m))
    axes.set(aspect="equal", xlabel="East (m)")
    axes.grid(visible=False)
    draw_buildings(axes, dataset)
    draw_trees(axes, dataset)
    sites_m = dataset.sites[["x_m", "y_m"]].to_numpy().T
    axes.plot(*sites_m, "*", ms=10, color=VERMILION, mec="white", mew=0.5, zorder=3)
    label_sites(axes, full_sites(dataset))
