import json

import pytest
from canyon import write_canyon
from leafy_canyon import write_leafy_canyon
from typer.testing import CliRunner

from pathskel.dataset import PathskelError
from pathskel.pipeline.cli.main import app
from pathskel.pipeline.params.city import SECTIONS


def export(*arguments):
    return (
        CliRunner().invoke(app, ["export", "deepmimo", *arguments], catch_exceptions=False).output
    )


def test_an_export_is_named_in_lower_case_and_replaces_only_its_like(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for city in ("East", "West"):
        write_canyon(tmp_path / "all/cities" / city, city=city, spacing_m=6.0)
    with pytest.raises(PathskelError, match="holds East, West; name one with --city"):
        export("all")
    assert "beyond trace.range_m" in export("all", "--city", "West")
    with pytest.raises(PathskelError, match="exists; add --force"):
        export("all/cities/West")
    assert "Wrote deepmimo_scenarios/west" in export("all/cities/West", "--force")

    (tmp_path / "deepmimo_scenarios/west/.pathskel-record").unlink(missing_ok=True)
    assert "Wrote" in export("all/cities/West", "--force")  # as an earlier release left it
    (tmp_path / "deepmimo_scenarios/west/mine.npz").touch()
    for flags in ([], ["--force"]):
        with pytest.raises(PathskelError, match=r"holds mine\.npz, which pathskel did not write"):
            export("all/cities/West", *flags)

    (tmp_path / "deepmimo_scenarios/west/params.json").write_text('{"rt_params": {}}')
    with pytest.raises(PathskelError, match="is not pathskel's export"):
        export("all/cities/West", "--force")


def test_each_pair_of_polarisations_is_a_scenario_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_canyon(tmp_path / "plain", spacing_m=10.0)
    write_leafy_canyon(tmp_path / "leafy", spacing_m=10.0)
    said = export("leafy", "--polarisation", "HH")
    assert "Wrote deepmimo_scenarios/leafy_hh" in said
    assert "one coefficient of a path, here hh" in said
    assert "no place for indoor_m and foliage_m" in said
    with pytest.raises(PathskelError, match="'h' will not do; use vv, vh, hv, hh"):
        export("leafy", "--polarisation", "h")
    with pytest.raises(PathskelError, match=r"only vv; build it with trace\.polarisation: both"):
        export("plain", "--polarisation", "hh")


def test_a_scenario_names_none_of_the_users_sites_and_routes_by_its_params(tmp_path):
    file = write_canyon(tmp_path / "data", spacing_m=10.0) / "manifest.json"
    manifest = json.loads(file.read_bytes())
    own = {"sites": {"file": "SECRET.csv"}, "routes": {"seed": 7, "user": [{"only": ["SECRET"]}]}}
    manifest["params"]["layout"] = own
    file.write_text(json.dumps(manifest))
    export(str(file.parent), "--out", str(tmp_path))
    params = json.loads((tmp_path / "canyon/params.json").read_bytes())
    assert params["rt_params"]["raw_params"]["pathskel"]["layout"] == {"routes": {"seed": 7}}


def test_a_city_without_a_dataset_is_told_how_to_get_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sections = {section: {} for section in SECTIONS}
    (tmp_path / "params.yaml").write_text(
        json.dumps({"cities": {"helsinki": sections}, **sections})
    )
    with pytest.raises(PathskelError, match="no dataset yet; run `dvc repro dataset@helsinki`"):
        export()
