"""The look of every figure."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
from cycler import cycler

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
        mpl.rc("axes", titlesize=8.5, titley=1, grid=True, axisbelow=True, linewidth=0.6)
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
