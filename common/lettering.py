"""Text from maps and users in figures: a map's credit, and the names of its sites."""

import textwrap
from collections.abc import Iterable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

_CREDIT_PT = 6.5
_CREDIT_COLOUR = "#555555"
_CREDIT_WIDTH = 0.96  # of the figure's; PDF and SVG set type a little wider or narrower than PNG


def draw_credit(figure: Figure, attribution: str) -> None:
    """Write a map's credit along the foot of a figure with constrained layout.

    The text is wrapped, and the figure grows by its height, so none of it is cut off.
    """
    style = {"size": _CREDIT_PT, "color": _CREDIT_COLOUR, **verbatim(attribution)}
    label = figure.supxlabel(attribution, **style)
    columns, room_px = len(attribution), _CREDIT_WIDTH * figure.bbox.width
    while (box := label.get_window_extent()).width > room_px:
        columns = int(columns * room_px / box.width)
        label.set_text(textwrap.fill(attribution, columns, break_on_hyphens=False))
    figure.set_figheight(figure.get_figheight() + round(box.height / figure.dpi, 2))


def verbatim(text: str) -> dict[str, Any]:
    """Matplotlib's text options that show `text` as typed: `$` is no formula, in any script.

    Characters that the default font lacks are taken from the installed fonts that have them.
    """
    default = FontProperties()
    families = list(default.get_family())
    missing = _missing(findfont(default), "".join(text.split()))
    for font in sorted(fontManager.ttflist, key=lambda font: font.fname):
        # Last Resort has a placeholder for every character.
        is_plain = font.style == "normal" and not font.name.startswith("Last Resort")
        if missing and is_plain and (left := _missing(font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    return {"family": families, "parse_math": False}


def _missing(font_file: str, characters: Iterable[str]) -> set[str]:
    font = get_font(font_file)
    return {character for character in characters if not font.get_char_index(ord(character))}
