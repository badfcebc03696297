"""The parts of a page, and filling the templates in assets/ with them."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup


@dataclass(frozen=True, kw_only=True)
class PageFigure:
    """`source` is a data URI, or None for a picture too large to hold; `file` is the original."""

    title: str
    caption: str
    file: str
    source: str | None
    width_px: int
    wide: bool


@dataclass(frozen=True, kw_only=True)
class PageTable:
    """Without `columns`, the rows are pairs of a name and a value."""

    title: str
    rows: Sequence[Sequence[object]]
    columns: Sequence[str] = ()
    caption: str = ""
    folded: bool = False
    wide: bool = False  # also with few columns

    def is_text(self, column: int) -> bool:
        """Whether a column holds words, which align left, rather than numbers."""
        values = (row[column] for row in self.rows)
        words = [isinstance(value, str) and value[:1].isalpha() for value in values]
        return column == 0 or 2 * sum(words) > len(words)


@dataclass(frozen=True, kw_only=True)
class PageSection:
    """A heading with what stands under it."""

    anchor: str
    title: str
    notices: Sequence[str] = ()
    findings: Sequence[str] = ()
    figures: Sequence[PageFigure] = ()
    tables: Sequence[PageTable] = ()


def render(template: str, **values: object) -> str:
    """A whole page. Every value is escaped, as text or as JSON."""
    environment = Environment(
        loader=FunctionLoader(_read_asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["shown"] = shown
    environment.globals["asset"] = lambda name: Markup(_read_asset(name))
    return environment.get_template(f"{template}.html.jinja").render(values)


def shown(value: object) -> str:
    """A table's value as people read it."""
    match value:
        case None | [] | "":
            return "–"
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}".replace("-", "−")
        case float():
            return f"{value:,.10g}".replace("-", "−")
        case list() | tuple():
            return ", ".join(map(shown, value))
        case dict():
            return "; ".join(f"{key}: {shown(item)}" for key, item in value.items()) or "–"
    return str(value)


def _read_asset(name: str) -> str:
    return (files("pathskel.analysis.report") / "assets" / name).read_text(encoding="utf-8")


def data_uri(content: bytes, media_type: str) -> str:
    """A file as the `src` of an image."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode('ascii')}"
