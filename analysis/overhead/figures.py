"""The figures of the database overhead. Draw them inside `figure_style()`."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from pathskel.analysis.overhead.counts import Experiment, Timeline
from pathskel.analysis.overhead.scenario import CrowdScenario
from pathskel.common.arrays import Floats
from pathskel.common.colours import (
    BLACK,
    BLUE,
    GREY,
    LIGHT_GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    VERMILION,
)
from pathskel.common.lettering import draw_credit
from pathskel.common.style import PAGE_IN
from pathskel.dataset.read.credit import map_credit

_WATCHED, _UNVISITED, _BUILT = map(to_rgba, (ORANGE, "white", LIGHT_GREY))
_TRAIL_S = 20.0
_CLOSE_UP_CELLS = 24


def grid_figure(scenario: CrowdScenario, timeline: Timeline, experiment: Experiment) -> Figure:
    """The two lists at the end of the run: the whole window, and the cells around Rx1."""
    dataset, cells, visits = scenario.source.dataset, scenario.crowd.cells, timeline.visits
    grid, end_s, aging_s = cells.grid, experiment.duration_s, experiment.rules.aging_s
    intervals = timeline.requests.intervals()
    running = intervals.at(end_s)
    age_s = np.full(grid.columns**2, np.nan)
    age_s[cells.grid_ids[intervals.owner[running]]] = end_s - intervals.from_s[running]
    ground = np.tile(_BUILT, (grid.columns**2, 1))
    ground[dataset.points["grid_id"].dropna().to_numpy(int)] = _UNVISITED
    ground[cells.grid_ids[scenario.crowd.entries_per_s() > 0]] = _WATCHED

    here = visits[visits.leave_s == end_s]
    is_vehicle = np.append(scenario.crowd.drives(timeline.users - 1), False)[here.user]
    rx1 = visits[visits.user == timeline.users - 1]
    rx1 = rx1[np.argsort(rx1.enter_s)]
    trail_m = cells.centers_m[rx1.cell[rx1.leave_s >= rx1.leave_s.max(initial=0) - _TRAIL_S]]

    figure = Figure(figsize=(PAGE_IN, 3.75))
    whole, close = figure.subplots(1, 2)
    half_m = grid.columns * grid.spacing_m / 2
    extent = (-half_m, half_m, -half_m, half_m)
    ages = ListedColormap(colormaps["Blues"](np.linspace(0.9, 0.25, 64)))
    for axes, size in ((whole, 2.5), (close, 6)):
        axes.imshow(
            ground.reshape(grid.columns, -1, 4), origin="lower", extent=extent, interpolation="none"
        )
        image = axes.imshow(
            age_s.reshape(grid.columns, -1),
            ages,
            vmin=0,
            vmax=aging_s,
            origin="lower",
            extent=extent,
            interpolation="none",
        )
        for chosen, marker, label in (
            (~is_vehicle, "o", "pedestrian"),
            (is_vehicle, "s", "vehicle"),
        ):
            axes.plot(
                *cells.centers_m[here.cell[chosen]].T,
                marker,
                color=BLACK,
                mec="white",
                mew=0.3,
                ms=size,
                label=label,
                rasterized=len(here.cell) > 500,
            )
        axes.plot(
            *trail_m.T,
            color=PURPLE,
            marker="o",
            ms=size,
            markevery=[-1] if len(trail_m) else None,
            label=f"Rx1, last {_TRAIL_S:g} s",
        )
        axes.plot(
            dataset.sites["x_m"],
            dataset.sites["y_m"],
            "*",
            color=VERMILION,
            mec="white",
            mew=0.4,
            ms=10,
            label="site",
        )
        axes.set(xlabel="east (m)", xlim=extent[:2], ylim=extent[2:])
        axes.grid(False)
    whole.set_ylabel("north (m)")
    _zoom(close, trail_m[-1] if len(trail_m) else np.zeros(2), grid.spacing_m, half_m)
    (west, east), (south, north) = close.get_xlim(), close.get_ylim()
    whole.plot([west, east, east, west, west], [south, south, north, north, south], color=BLACK)
    figure.colorbar(image, ax=close, shrink=0.8, label="normal list: age (s)")
    patches = [
        Patch(facecolor=colour, edgecolor=GREY, linewidth=0.4, label=label)
        for colour, label in (
            (_WATCHED, "watch list"),
            (_UNVISITED, "off the streets, or no path"),
            (_BUILT, "building"),
        )
    ]
    figure.legend(
        handles=[*patches, *close.get_legend_handles_labels()[0]],
        loc="outside upper center",
        ncols=4,
    )
    draw_credit(figure, map_credit(dataset).attribution)
    return figure


def _zoom(axes: Axes, center_m: Floats, spacing_m: float, half_m: float) -> None:
    """Show the cells around a position, with their borders."""
    columns = round(2 * half_m / spacing_m)
    shown = min(_CLOSE_UP_CELLS, columns)
    first = np.clip((center_m + half_m) // spacing_m - shown // 2, 0, columns - shown)
    x_m, y_m = (first[:, None] + np.arange(shown + 1)) * spacing_m - half_m
    axes.vlines(x_m, y_m[0], y_m[-1], color=GREY, linewidth=0.2)
    axes.hlines(y_m, x_m[0], x_m[-1], color=GREY, linewidth=0.2)
    axes.set(xlim=(x_m[0], x_m[-1]), ylim=(y_m[0], y_m[-1]))


def timeline_figure(timeline: Timeline, window_s: float) -> Figure:
    """C over time, for Rx1 and for all users."""
    table = timeline.table
    minutes = table["time_s"] / 60
    figure = Figure(figsize=(PAGE_IN, 2.5))
    panels = figure.subplots(1, 2, sharey=True)
    titles = {"": "Database in use", "from_empty_": "Database empty at time 0"}
    for axes, (prefix, title) in zip(panels, titles.items(), strict=True):
        mean, std = table[f"{prefix}requests_mean"], table[f"{prefix}requests_std"]
        axes.fill_between(minutes, (mean - std).clip(0), mean + std, color=BLUE, alpha=0.15, lw=0)
        axes.plot(minutes, mean, color=BLUE, label=f"mean of {timeline.users:,} users ± deviation")
        axes.step(minutes, table[f"{prefix}requests_rx1"], color=VERMILION, lw=0.9, label="Rx1")
        axes.set(xlabel="time (min)", title=title, xlim=(0, minutes.max()))
    panels[0].set(ylabel=f"C: requests in the last {window_s:g} s", ylim=(0, None))
    panels[0].legend()
    return figure


def users_figure(users: pd.DataFrame) -> Figure:
    """Mean and deviation of C against the number of users, on linear and logarithmic axes."""
    figure = Figure(figsize=(PAGE_IN, 2.6))
    linear, logarithmic = figure.subplots(1, 2)
    count, mean, std = (
        users[key] for key in ("users", "requests_per_min_mean", "requests_per_min_std")
    )
    linear.errorbar(count, mean, std, fmt="o-", elinewidth=0.7, capsize=2, label="mean ± deviation")
    logarithmic.plot(count, mean, "o", label="mean")
    logarithmic.plot(count, std, "s", mfc="none", ms=6, label="standard deviation")
    logarithmic.plot(
        count, users["requests_per_min_model"], color=BLACK, lw=0.8, label="mean, closed form"
    )
    logarithmic.plot(count, users["pedestrian_requests_per_min"], "^", label="mean of pedestrians")
    linear.set(ylabel="C: requests per user per minute", ylim=(0, None))
    if mean.max() > 0:
        logarithmic.set(xscale="log", yscale="log")
        _plain_numbers(logarithmic.xaxis)
        _plain_numbers(logarithmic.yaxis)
    for axes in (linear, logarithmic):
        axes.set_xlabel("users")
        axes.legend()
    return figure


def crowd_tracking_figure(tracking: pd.DataFrame) -> Figure:
    """Rate against the number of users for each T-aging, and the faults that explain it."""
    policies = list(tracking["policy"].unique())
    figure = Figure(figsize=(PAGE_IN, 2.7))
    *panels, faults = figure.subplots(1, len(policies) + 1, sharex=True)
    for axes, policy in zip(panels, policies, strict=True):
        rows = tracking[tracking["policy"] == policy]
        best = rows.loc[rows["users"].isna(), "rate_ratio"].iloc[0]
        axes.axhline(best, color=BLACK, ls="--", lw=0.8, label="complete and current database")
        for (aging_s, row), colour in zip(rows.groupby("aging_s"), cycle(PALETTE)):
            users = row["users"].to_numpy(float)
            axes.errorbar(
                users,
                row["rate_ratio"],
                row["rate_ratio_ci95"],
                fmt="o-",
                color=colour,
                elinewidth=0.6,
                label=f"T-aging {aging_s:g} s",
            )
            if axes is panels[0]:
                faults.plot(users, row["missing_share"], "o-", color=colour)
                faults.plot(users, row["stale_share"], "s:", color=colour)
        axes.set_title(policy)
        if axes is not panels[0]:
            axes.sharey(panels[0])
    panels[0].set_ylabel("share of the best rate")
    faults.plot([], [], "o-", color=GREY, label="missing")
    faults.plot([], [], "s:", color=GREY, label="stale")
    faults.legend()
    faults.set(
        title="the user's cell", ylabel="share of route points", ylim=(0, None), xscale="log"
    )
    _plain_numbers(faults.xaxis)
    for axes in (*panels, faults):
        axes.set_xlabel("users")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _plain_numbers(axis: Axis) -> None:
    """Label a logarithmic axis 1, 3, 10, 30."""
    axis.set_major_locator(LogLocator(subs=(1.0, 3.0)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
