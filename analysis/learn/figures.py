"""The figures of the predictors' scores."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pathskel.analysis.learn.accuracy import TOP
from pathskel.analysis.learn.summary import STYLES
from pathskel.common.figures import save_figures
from pathskel.common.style import COLUMN_IN, figure_style


def draw_figures(folder: Path, accuracy: pd.DataFrame, tradeoff: pd.DataFrame) -> None:
    """Save `accuracy` and `tracking`."""
    with figure_style():
        drawings = {
            "accuracy": partial(_accuracy_figure, accuracy),
            "tracking": partial(_tracking_figure, tradeoff),
        }
        save_figures(drawings, folder)


def _accuracy_figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(COLUMN_IN, 2.5))
    width = 0.8 / len(table)
    panels = {"accuracy": "Best pair found (%)", "rate_loss": "Rate lost (%)"}
    for place, (measure, label) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(1, 2, place)
        for index, row in enumerate(table.to_dict("records")):
            style = STYLES[row["predictor"]]
            axes.bar(
                np.arange(len(TOP)) - 0.4 + (index + 0.5) * width,
                [100 * row[f"top{k}_{measure}"] for k in TOP],
                width,
                yerr=[100 * row[f"top{k}_{measure}_ci95"] for k in TOP],
                color=style.colour,
                error_kw={"linewidth": 0.7},
                label=style.label if place == 1 else None,
            )
        axes.set_xticks(range(len(TOP)), [f"Top {k}" for k in TOP])
        axes.set(ylabel=label, ylim=(0, 100 if measure == "accuracy" else None))
        axes.grid(visible=False, axis="x")
    figure.legend(loc="outside upper center", ncols=3, handlelength=0.8, columnspacing=1)
    return figure


def _tracking_figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(COLUMN_IN, 2.5))
    axes = figure.add_subplot()
    for name, rows in table[table["split"] == "test"].groupby("policy", sort=False):
        style, rows = STYLES[str(name)], rows.sort_values("updates_per_route")
        updates, kept = rows["updates_per_route"], 100 * rows["rate_ratio"]
        doubt = 100 * rows["rate_ratio_ci95"]
        axes.plot(updates, kept, style.marker + style.line, color=style.colour, label=style.label)
        axes.fill_between(updates, kept - doubt, kept + doubt, color=style.colour, alpha=0.12, lw=0)
    axes.set(xlabel="Updates per route", ylabel="Rate against every point (%)")
    axes.legend(loc="lower right")
    return figure
