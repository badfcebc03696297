"""Rewrite the checkout's params.yaml and the tables of docs/params.md from the params models."""

from pathlib import Path

from pathskel.pipeline.params.render import default_params_yaml, params_tables
from pathskel.pipeline.workspace.presets import PRESETS

root = Path(__file__).parents[1]
defaults = default_params_yaml(
    "helsinki", "pipeline/data/helsinki.osm.pbf", PRESETS["helsinki"].center
)
(root / "params.yaml").write_text(defaults, encoding="utf-8")

page = root / "docs" / "params.md"
introduction, heading, _ = page.read_text(encoding="utf-8").partition("## Keys\n\n")
page.write_text(introduction + heading + params_tables(), encoding="utf-8")
