"""Keeping results/index.html in step with the cities of a workspace."""

from pathlib import Path

from pathskel.analysis.report.index import index_page, read_card
from pathskel.common.atomic import replacing_file
from pathskel.pipeline.workspace.city import city_names

# These say where a city is, whose map it is and how its files are read, so they always differ.
_PLACE_PARAMS = (
    *("map.center", "map.file", "map.layer", "map.crs", "map.credit", "map.licence"),
    *("map.height_", "map.floors_column", "map.streets_", "map.heights_"),
    *(f"layout.sites.{key}" for key in ("placed", "file", "layer", "crs", "columns")),
    "layout.routes.user",
)


def refresh_index(root: Path) -> list[str]:
    """Rewrite the index for the cities in params.yaml that have a report, and return their names.

    Without any, there is no index.
    """
    index = root / "results" / "index.html"
    cards = {}
    for name in city_names(root):
        report = index.parent / str(name) / "report.html"
        if report.is_file() and (card := read_card(report.read_text("utf-8", errors="replace"))):
            cards[name] = card
    if cards:
        linked = {f"{name}/report.html": card for name, card in cards.items()}
        page = index_page(linked, unlisted=_PLACE_PARAMS)
        with replacing_file(index) as draft:
            draft.write_text(page, encoding="utf-8")
    else:
        index.unlink(missing_ok=True)
    return list(cards)
