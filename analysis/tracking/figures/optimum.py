"""Policies against the optimum on the true channel: over all test routes, and along one."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pathskel.analysis.tracking.registry import SEARCHING, STYLES
from pathskel.common.colours import GREY
from pathskel.common.style import PAGE_IN

_COMPARED = (
    *SEARCHING,
    *("closed_loop_8", "every_point", "every_point_database", "lookahead"),
)
_PANELS = {
    "optimum_ratio": ("Share of the\noptimum (%)", 100, "{:.1f}"),
    "optimum_ratio_nlos": ("The same without\nline of sight (%)", 100, "{:.1f}"),
    "throughput_bps": ("Throughput\n(Gbit/s)", 1e-9, "{:.2f}"),
    "rate_p5_bps": ("Fifth percentile\n(Mbit/s)", 1e-6, "{:,.1f}"),
    "pilots_per_point": ("Pilots\na step", 1, "{:.1f}"),
}


def optimum_figure(rows: pd.DataFrame) -> Figure:
    """Bars for the test rows of the trade-off table, which are indexed by policy."""
    rows = rows[rows.index.isin(_COMPARED)].sort_values("throughput_bps")
    figure, styles = Figure(figsize=(PAGE_IN, 2.9)), [STYLES[policy] for policy in rows.index]
    for axes, column in zip(figure.subplots(1, len(_PANELS), sharey=True), _PANELS, strict=True):
        title, scale, form = _PANELS[column]
        values = rows[column].fillna(0) * scale
        half = rows.reindex(columns=[f"{column}_ci95"]).iloc[:, 0].fillna(0) * scale
        bars = axes.barh(
            [style.label for style in styles],
            values,
            xerr=half,
            color=[style.colour for style in styles],
            error_kw={"linewidth": 0.7},
        )
        labels = ["n/a" if np.isnan(at) else form.format(at * scale) for at in rows[column]]
        axes.bar_label(bars, labels, padding=2, size=7)
        axes.set(xlim=(0, 1.45 * (values + half).max() or 1), xticks=[], title=title)
        axes.spines["bottom"].set_visible(False)
        axes.tick_params(length=0)
        axes.grid(visible=False)
    return figure


def route_figure(steps: pd.DataFrame, step_m: float) -> Figure:
    """The rate along one scenario, from its rows of `scenario_steps`."""
    figure = Figure(figsize=(PAGE_IN, 2.6))
    axes = figure.subplots()
    for policy in ("lookahead", "nr_procedure", "closed_loop", "optimum"):
        if len(rows := steps[steps["policy"] == policy]):
            rate_bps = rows["rate_bps"].groupby((rows["step"] * step_m).round()).mean()
            style = STYLES[policy]
            axes.plot(rate_bps / 1e9, color=style.colour, ls=style.line, lw=1, label=style.label)
    first = steps[steps["policy"] == "optimum"]
    for step in first["step"][first["site_id"].diff().fillna(0) != 0]:
        axes.axvline(step * step_m, color=GREY, linestyle=":", linewidth=0.9)
    axes.set(xlabel="Along the route (m)", ylabel="Rate (Gbit/s)", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=4)
    return figure
