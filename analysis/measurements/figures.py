"""The map of a comparison's errors, and its scatter plot. Each has a panel for each model."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pathskel.analysis.measurements.models import MODELS, SIGHTS
from pathskel.common.figures import BLACK, GREY, PAGE_IN, SIGHT_COLOURS, draw_credit
from pathskel.dataset.describe.drawing import draw_buildings, draw_trees, label_sites, map_keys
from pathskel.dataset.read.dataset import Dataset, map_credit

_LARGEST_ERROR_DB = 30.0
_PANEL_PT = 200  # about the width of a map
_SMALLEST_MARK_PT = 2.2
_DARK: dict[str, Any] = {"marker": "x", "ms": 4, "mew": 0.8, "color": BLACK, "ls": ""}
_SITE: dict[str, Any] = {"marker": "^", "ms": 6, "color": "white", "mec": BLACK, "ls": ""}


def error_map(dataset: Dataset, bins: pd.DataFrame) -> Figure:
    """The mean error at each grid point, over its cells and devices."""
    errors = [f"{model}_error_db" for model in MODELS]
    points = bins.groupby("point_id")[["x_m", "y_m", "dark", *errors]].mean()
    sites = dataset.sites.iloc[np.unique(bins["site_id"])]
    places_m = np.vstack([table[["x_m", "y_m"]].to_numpy() for table in (points, sites)])
    middle_m = (places_m.min(axis=0) + places_m.max(axis=0)) / 2
    half_m = 0.53 * np.ptp(places_m, axis=0).max() + 2 * dataset.grid.spacing_m
    x_limits_m, y_limits_m = middle_m[:, None] + [-half_m, half_m]
    mark_pt = max(_PANEL_PT * dataset.grid.spacing_m / (2 * half_m), _SMALLEST_MARK_PT)

    figure = Figure(figsize=(PAGE_IN, 3.7))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, column in zip(panels, MODELS.values(), errors, strict=True):
        axes.set(title=title, xlim=x_limits_m, ylim=y_limits_m, xlabel="East (m)", aspect="equal")
        axes.grid(False)
        draw_buildings(axes, dataset)
        draw_trees(axes, dataset)
        # The outline tells a bin without error from ground where nothing was measured.
        place = points["x_m"], points["y_m"]
        axes.scatter(*place, (mark_pt + 0.6) ** 2, GREY, marker="s", lw=0, rasterized=True)
        marks = axes.scatter(
            *place, mark_pt**2, points[column], marker="s", lw=0, cmap="PiYG_r", rasterized=True
        )
        marks.set_clim(-_LARGEST_ERROR_DB, _LARGEST_ERROR_DB)
        (site_marks,) = axes.plot(sites["x_m"], sites["y_m"], label="Site", **_SITE)
    handles = [site_marks, *map_keys(dataset)]
    if len(dark := points[points["dark"] > 0]):
        handles += panels[0].plot(dark["x_m"], dark["y_m"], label="Dark: no path", **_DARK)
    if len(sites) > 1:
        label_sites(panels[1], sites)
    panels[0].set_ylabel("North (m)")
    label = "Predicted less measured power (dB)"
    figure.colorbar(marks, ax=panels, label=label, extend="both", shrink=0.8)
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    draw_credit(figure, map_credit(dataset).attribution)
    return figure


def scatter_plot(bins: pd.DataFrame, scores: pd.DataFrame, floor_dbm: float) -> Figure:
    """Predicted against measured power, with a dot for each bin."""
    figure = Figure(figsize=(PAGE_IN, 3.9))
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    # Shuffled, so that neither sight hides the other.
    bins = bins.sample(frac=1, random_state=0)
    opacity = float(np.clip(20 / len(bins) ** 0.5, 0.1, 0.9))
    for axes, (model, title) in zip(panels, MODELS.items(), strict=True):
        dark = bins["dark"] & (model == "dataset")
        lit = bins[~dark]
        dots = lit["measured_dbm"], lit[f"{model}_dbm"]
        shades = np.where(lit["los"], SIGHT_COLOURS["los"], SIGHT_COLOURS["nlos"])
        axes.scatter(*dots, 5, shades, alpha=opacity, lw=0, rasterized=True)
        axes.plot(bins["measured_dbm"][dark], bins[f"{model}_dbm"][dark], **_DARK)
        equal = axes.axline((floor_dbm, floor_dbm), slope=1, c=BLACK, lw=0.8, label="No error")
        floor = axes.axhline(floor_dbm, c=GREY, ls="--", lw=0.8, label="The receiver's floor")
        rmse_db = scores["rmse_db"]["all", model]
        axes.set(title=f"{title}: RMSE {rmse_db:.1f} dB", xlabel="Measured power (dBm)")
    panels[0].set_ylabel("Predicted power (dBm)")
    handles = [
        Line2D([], [], marker="o", ls="", c=c, label=SIGHTS[s]) for s, c in SIGHT_COLOURS.items()
    ]
    handles += [Line2D([], [], label="Dark: no path", **_DARK)] * int(bins["dark"].any())
    figure.legend(handles=[*handles, equal, floor], loc="outside lower center", ncols=5)
    return figure
