"""Text from maps and users in figures: a map's credit, and the names of a city and its sites."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import (
    FontEntry,
    FontProperties,
    findfont,
    findSystemFonts,
    fontManager,
    get_font,
    ttfFontProperty,
)

from pathskel.common.processes import in_parent
from pathskel.common.progress import say

_CREDIT_PT = 6.5
_CREDIT_COLOUR = "#555555"
_CREDIT_WIDTH = 0.96  # of the figure's; PDF and SVG set type a little wider or narrower than PNG
_REGULAR, _BOLD = 400, 700


def draw_credit(figure: Figure, attribution: str) -> None:
    """Write a map's credit along the foot of a figure with constrained layout.

    The text is wrapped, and the figure grows by its height, so none of it is cut off.
    """
    text, style = verbatim(attribution)
    label = figure.supxlabel(text, size=_CREDIT_PT, color=_CREDIT_COLOUR, **style)
    columns, room_px = len(text), _CREDIT_WIDTH * figure.bbox.width
    while (box := label.get_window_extent()).width > room_px:
        columns = int(columns * room_px / box.width)
        label.set_text(textwrap.fill(text, columns, break_on_hyphens=False))
    figure.set_figheight(figure.get_figheight() + round(box.height / figure.dpi, 2))


def verbatim(text: str, *, instead: str | None = None) -> tuple[str, dict[str, Any]]:
    """What to draw for a user's text, and Matplotlib's options for it. `$` is no formula.

    Characters that the default font lacks come from the installed fonts. If none has them, that is
    said once, and `instead` is drawn or, without it, the text with their code points.
    """
    text = re.sub(r"[^\S\n]", " ", text)
    default = FontProperties()
    families = list(default.get_family())
    missing = _missing(findfont(default), text.replace("\n", ""))
    for font in _installed_fonts() if missing else ():
        if missing and (left := _missing(font.fname, missing)) != missing:
            families.append(_family_of(font))
            missing = left
    if missing and instead is not None:
        text, families = instead, families[:1]
    elif missing:
        text = "".join(ascii(own)[1:-1] if own in missing else own for own in text)
    if any(unicodedata.category(own) != "Cc" for own in missing):
        in_parent(_say_that_a_font_is_missing)
    return text, {"family": families, "parse_math": False}


def wrapped(text: str, columns: int) -> str:
    """Lines of at most `columns`, of which a Chinese or Japanese character takes two."""
    padded = "".join(own + "\0" * (unicodedata.east_asian_width(own) in "WF") for own in text)
    return textwrap.fill(padded, columns).replace("\0", "")


def _missing(font_file: str, characters: Iterable[str]) -> set[str]:
    font = get_font(font_file)
    return {character for character in characters if not font.get_char_index(ord(character))}


@cache
def _installed_fonts() -> list[FontEntry]:
    """The upright ones, the best first. Matplotlib's list is as old as its first run."""
    fonts = []
    for file in {font.fname for font in fontManager.ttflist} | set(findSystemFonts()):
        with suppress(OSError, RuntimeError):  # it is gone, or has only bitmaps
            fonts.append(ttfFontProperty(get_font(file)))
    # Last Resort has a placeholder for every character.
    usable = (it for it in fonts if it.style == "normal" and not it.name.startswith("Last Resort"))
    return sorted(usable, key=lambda font: (abs(int(font.weight) - _REGULAR), font.fname))


def _family_of(font: FontEntry) -> str:
    """A family that is this one file in any weight. Matplotlib warns of each weight it lacks."""
    if not any(known.name == font.fname for known in fontManager.ttflist):
        fontManager.ttflist += [replace(font, name=font.fname, weight=w) for w in (_REGULAR, _BOLD)]
    return font.fname


@cache
def _say_that_a_font_is_missing() -> None:
    say(
        "Warning: no installed font has all characters of the map's credit or of a name, so "
        "figures show those as codes such as \\u56fd, and such a site by its id; install a font "
        "that has them, such as Noto Sans CJK, and run this again (with DVC, add --force)."
    )
