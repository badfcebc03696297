"""Saving a figure, with the same bytes for the same figure. Call these within `figure_style`."""

import io
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pathskel.common.processes import CAN_FORK, mapping


def save_figures(drawings: Mapping[str, Callable[[], Figure]], folder: Path) -> None:
    """Draw each figure, on all cores, and write a PDF and an SVG file under its name."""
    folder.mkdir(parents=True, exist_ok=True)
    with mapping(partial(_save, folder), list(drawings.items()), worth_processes=CAN_FORK) as saved:
        list(saved)


def _save(folder: Path, named: tuple[str, Callable[[], Figure]]) -> None:
    name, draw = named
    _freeze_layout(figure := draw())
    figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    (folder / f"{name}.svg").write_bytes(as_svg(figure))


def as_svg(figure: Figure) -> bytes:
    """The content of the figure's SVG file."""
    _freeze_layout(figure)
    figure.savefig(content := io.BytesIO(), format="svg", metadata={"Date": None})
    return content.getvalue()


def _freeze_layout(figure: Figure) -> None:
    """Lay out once and round the result, whose last digits differ from run to run."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    # With any engine left, even "none", saving would draw the figure twice.
    with rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
    for axes in figure.axes:
        axes.set_position(Bbox(axes.get_position(original=True).get_points().round(4)))
