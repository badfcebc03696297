"""The look of every figure, and how one is saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pathskel.common.colours import LIGHT_GREY, PALETTE

# The text widths of a two-column IEEE page.
COLUMN_IN = 3.5
PAGE_IN = 7.16


@contextmanager
def figure_style() -> Iterator[None]:
    """Draw and save inside this block. A user's own matplotlibrc has no effect there."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rc("font", size=8)
        mpl.rc("axes", titlesize=8.5, grid=True, axisbelow=True, linewidth=0.6)
        mpl.rc("axes", prop_cycle=cycler(color=PALETTE))
        mpl.rc("axes.spines", top=False, right=False)
        mpl.rc("grid", color=LIGHT_GREY, linewidth=0.5)
        mpl.rc("lines", linewidth=1.2, markersize=3.5)
        mpl.rc("legend", frameon=False, fontsize=7.5)
        mpl.rc("figure.constrained_layout", use=True)
        mpl.rc("savefig", dpi=200)
        mpl.rc("pdf", fonttype=42)  # publishers refuse Type 3 fonts
        mpl.rc("svg", hashsalt="pathskel")  # element ids are random without a salt
        yield


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write `name`.pdf and `name`.svg, with the same bytes for the same figure."""
    folder.mkdir(parents=True, exist_ok=True)
    _freeze_layout(figure)
    figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    figure.savefig(folder / f"{name}.svg", metadata={"Date": None})


def _freeze_layout(figure: Figure) -> None:
    """Lay out once and round the result, whose last digits differ from run to run."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine("none")
    for axes in figure.axes:
        axes.set_position(Bbox(axes.get_position(original=True).get_points().round(4)))
