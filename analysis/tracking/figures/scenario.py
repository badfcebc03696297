"""The counterparts of the paper's Figs. 2 to 5: where the updates fall, and Diff-NR."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pathskel.analysis.tracking.registry import STYLES
from pathskel.common.colours import BLACK, GREY
from pathskel.common.style import PAGE_IN

_TICKED = ("lookahead", "skeleton_distance", "fixed_distance", "every_point")


def scenario_figure(steps: pd.DataFrame) -> Figure:
    """Four panels from one scenario's rows of `scenario_steps`."""
    rows = {str(policy): table for policy, table in steps.groupby("policy")}
    figure = Figure(figsize=(PAGE_IN, 4.2))
    panels = figure.subplots(2, 2, sharex=True)
    (ticks, curve), changes = panels

    ticked = [policy for policy in _TICKED if policy in rows]
    updated_at = [rows[policy].query("updated")["step"].to_numpy() for policy in ticked]
    for place, (policy, at) in enumerate(zip(ticked, updated_at, strict=True)):
        ticks.vlines(at, place, place + 0.5, color=STYLES[policy].colour, linewidth=0.7)
        ticks.text(0, place + 0.56, f"{STYLES[policy].label}: {len(at)}", size=7.5)
    ticks.set(yticks=[], ylim=(-0.2, len(ticked)), title="(a) Updates")
    ticks.spines["left"].set_visible(False)
    ticks.grid(visible=False)

    if "skeleton_distance" in rows:
        table = rows["skeleton_distance"]
        # Leaving a building's shadow can give a distance of hundreds, which would flatten the rest.
        top = max(2.2 * min(table["threshold"].max(), 5), 1)
        distance, updated = np.minimum(table["distance"], top), table["updated"]
        curve.plot(table["step"], distance, color=STYLES["skeleton_distance"].colour, label="d")
        curve.step(table["step"], table["threshold"], "--", color=BLACK, lw=0.8, label="T*")
        curve.vlines(table["step"][updated], 0, distance[updated], color=GREY, linewidth=0.4)
        curve.plot(table["step"][updated], distance[updated], ".", color=BLACK, label="Update")
        curve.set(ylim=(0, 1.25 * top), ylabel=f"Distance, cut off at {top:.2g}")
        curve.legend(ncols=3, loc="upper right", borderaxespad=0)
    curve.set_title("(b) Algorithm 1: distance from the held skeleton")

    changes[1].sharey(changes[0])
    for axes, letter, policy in zip(changes, "cd", _TICKED[2:0:-1], strict=True):
        for name, width in ((policy, 1.4), ("every_point", 0.6)):
            if name in rows:
                style, table = STYLES[name], rows[name]
                axes.plot(
                    table["step"], table["diff_nr"], c=style.colour, lw=width, label=style.label
                )
        axes.set(xlabel="Location index", ylabel="Diff-NR")
        axes.set_title(f"({letter}) {STYLES[policy].label}: change of rate")
        axes.legend(ncols=2, loc="upper right", borderaxespad=0)
    largest = steps.loc[steps["policy"].isin(_TICKED[1:]), "diff_nr"].max()
    if largest > 3:  # the rate can rise a thousandfold out of a fade, but fall by 1 at most
        changes[0].set_yscale("symlog", linthresh=1)
        changes[0].set_ylim(-1.1, 3 * largest)
    else:
        changes[0].margins(y=0.15)

    first = rows["every_point"]
    for handover in first["step"][first["site_id"].diff().fillna(0) != 0]:
        for axes in panels.flat:
            axes.axvline(handover - 0.5, color=GREY, linestyle=":", linewidth=0.9)
    return figure
