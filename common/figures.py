"""Saving a figure, with the same bytes for the same figure. Call these within `figure_style`.

Importing this module does not load Matplotlib, so a stage can leave that to `warm_up`.
"""

import io
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from unittest.mock import patch

from pathskel.common.processes import CAN_FORK, mapping

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A PDF places each glyph itself, so its fonts need no tables for laying out text. Cutting those
# down to the glyphs in use would take a quarter of the time that a figure takes.
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")
_DROPPED_TABLES = "_drop_tables_default"


def save_figures(drawings: Mapping[str, Callable[[], "Figure"]], folder: Path) -> None:
    """Draw each figure, on all cores, and write a PDF and an SVG file under its name."""
    folder.mkdir(parents=True, exist_ok=True)
    with mapping(partial(_save, folder), list(drawings.items()), worth_processes=CAN_FORK) as saved:
        list(saved)


def warm_up() -> None:
    """Load Matplotlib with its fonts and writers, which each process that saves would do itself."""
    from matplotlib.figure import Figure

    from pathskel.common.style import figure_style

    with figure_style(), TemporaryDirectory() as folder:
        figure = Figure()
        figure.add_subplot(xticks=[0], yticks=[])
        _save(Path(folder), ("blank", lambda: figure))


def _save(folder: Path, named: tuple[str, Callable[[], "Figure"]]) -> None:
    from fontTools.subset import Options

    name, draw = named
    _freeze_layout(figure := draw())
    dropped = [*getattr(Options, _DROPPED_TABLES, ()), *_LAYOUT_TABLES]
    with patch.object(Options, _DROPPED_TABLES, dropped, create=True):
        figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    (folder / f"{name}.svg").write_bytes(as_svg(figure))


def as_svg(figure: "Figure") -> bytes:
    """The content of the figure's SVG file."""
    _freeze_layout(figure)
    figure.savefig(content := io.BytesIO(), format="svg", metadata={"Date": None})
    return content.getvalue()


def _freeze_layout(figure: "Figure") -> None:
    """Lay out once and round the result, whose last digits differ from run to run."""
    from matplotlib import rc_context
    from matplotlib.transforms import Bbox

    if engine := figure.get_layout_engine():
        engine.execute(figure)
    # With any engine left, even "none", saving would draw the figure twice.
    with rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
    for axes in figure.axes:
        axes.set_position(Bbox(axes.get_position(original=True).get_points().round(4)))
