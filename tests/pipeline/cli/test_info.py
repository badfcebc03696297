from canyon import write_canyon
from typer.testing import CliRunner

from pathskel.dataset import load
from pathskel.pipeline.cli.main import app


def test_each_city_is_summarised(tmp_path):
    for city in ("east", "west"):
        links = load(write_canyon(tmp_path / "cities" / city, city=city, spacing_m=6.0)).links
    east, west = CliRunner().invoke(app, ["info", str(tmp_path)]).stdout.split("\n\n")
    assert (east.split()[0], west.split()[0]) == ("east", "west")
    assert f"Links          {len(links)}\n" in west
    assert f"No path        {(links['num_paths'] == 0).mean():.1%} of links" in west
    assert f"median {links['total_gain_db'].median():.1f} dB" in west
