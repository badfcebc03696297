"""Filling the page templates in assets/."""

from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup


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
