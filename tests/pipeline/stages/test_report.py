import html
import json
import re
import shutil

import pytest
from canyon import SURVEYED
from reports import canyon_city, map_data
from workspaces import set_params

from pathskel.analysis.report import overlays, sections
from pathskel.analysis.report.index import read_card
from pathskel.common.errors import PathskelError
from pathskel.dataset import channel_statistics, load
from pathskel.pipeline.stages import report
from pathskel.pipeline.stages.learn import WITHOUT_TENSORFLOW
from pathskel.pipeline.workspace.index import refresh_index


@pytest.fixture
def city(tmp_path):
    return canyon_city(tmp_path)


def page_of(city):
    report.run(city)
    return city.results("report.html").read_text("utf-8")


def words(file):
    visible = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", file.read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(visible).split())


def test_findings_come_first_and_none_is_lost_and_the_last_line_names_the_report(city, capsys):
    page = page_of(city)
    anchors = ["findings", "explore", "paper", "tradeoff", "overhead", "learning", "statistics"]
    assert re.findall(r'<section id="(.*?)"', page) == [*anchors, "map-check", "provenance"]
    text = words(city.results("report.html"))
    found = re.findall(r"Finding (\d) of (\w+)", text)
    assert found[:5] == [*((n, "tracking") for n in "123"), ("1", "overhead"), ("1", "learn")]
    assert len(set(found)) == 15
    # Of 17 outdoor rows of 30 cells, 8 are the street; 5 columns of the other 9 have no path.
    assert f"{240 / 510:.1%} see a site" in text
    assert f"{45 / 510:.1%} have no path" in text
    assert "© OpenStreetMap contributors" in text
    assert "Thinned" not in text
    assert capsys.readouterr().err.endswith(f"{city.results('report.html')}\n")


def test_the_channel_statistics_stand_beside_the_references(city):
    page = page_of(city)
    section = page[page.index('<section id="statistics">') : page.index('<section id="map-check">')]
    statistics, text = (
        channel_statistics(load(city.data("dataset"))),
        words(city.results("report.html")),
    )
    assert text.count(statistics.verdict) == 2
    assert (
        f"Close-in exponent {statistics.table['dataset']['los', 'exponent']:.2f} 2.10 2.00" in text
    )
    assert section.count("data:image/svg+xml") == 2


def test_the_page_is_the_same_wherever_it_is_made(city, tmp_path):
    assert page_of(city) == page_of(canyon_city(tmp_path / "elsewhere"))


def test_long_routes_and_large_figures_are_left_out_by_name(city, monkeypatch):
    monkeypatch.setattr(overlays, "MAX_STEPS", 50)
    monkeypatch.setattr(sections, "MAX_FIGURE_BYTES", 10)
    page = page_of(city)
    assert [len(route["x_m"]) for route in map_data(page)["player"]["routes"]] == [40, 10]
    assert "the first 50 of the 80 steps" in page
    assert "open overhead/figures/curve.pdf" in words(city.results("report.html"))


def test_a_stage_with_only_a_notice_shows_it(city):
    summary = {"findings": [], "notices": [WITHOUT_TENSORFLOW]}
    (city.results("learn") / "summary.json").write_text(json.dumps(summary))
    report.run(city)
    assert f"Learning {WITHOUT_TENSORFLOW}" in words(city.results("report.html"))


def test_a_missing_input_is_named_and_the_earlier_report_stays(city):
    earlier = page_of(city)
    shutil.rmtree(city.results("overhead"))
    with pytest.raises(PathskelError, match=r"summary.json is missing; run `dvc repro report@hel"):
        report.run(city)
    assert city.results("report.html").read_text("utf-8") == earlier


def test_each_map_is_credited_to_its_own_source(tmp_path):
    city = canyon_city(tmp_path, credit=SURVEYED)
    page, index = page_of(city), tmp_path / "results/index.html"
    # Under the map, in the provenance and in the footer.
    assert words(city.results("report.html")).count(SURVEYED.attribution) == 3
    # Base64 spells any four letters sooner or later.
    source = re.sub(r"base64,[\w+/]*", "", page + index.read_text("utf-8"))
    assert not re.search("openstreetmap|odbl", source, re.IGNORECASE)

    set_params(tmp_path, {"cities.other": {}})
    report.run(canyon_city(tmp_path, "other"))
    first, second = words(index).split("grey has none.")[1:]
    assert first.startswith(f" {SURVEYED.attribution}")
    assert second.startswith(" Map data © OpenStreetMap contributors")


def test_a_report_that_does_not_credit_its_map_is_not_shown_in_the_index():
    card = json.dumps({"params": {"map.file": "a.gpkg"}})
    assert read_card(f'<script type="application/json" id="card">{card}</script>') is None


def test_the_index_compares_the_cities_in_params_that_have_a_report(city):
    index = city.root / "results" / "index.html"
    set_params(city.root, {"cities.sao_paulo": {}, "cities.unfinished": {}})
    report.run(city)
    report.run(canyon_city(city.root, "sao_paulo", skeleton_size=3))
    report.run(canyon_city(city.root, "removed"))
    assert refresh_index(city.root) == ["helsinki", "sao_paulo"]
    assert "Helsinki Sao Paulo Letters, says tracking 8 9" in words(index)
    assert "Params that differ Key Helsinki Sao Paulo skeleton.size 5 3 Helsinki" in words(index)
    assert 'href="sao_paulo/report.html"' in index.read_text("utf-8")

    set_params(city.root, {"cities": {"unfinished": {}}})
    assert refresh_index(city.root) == []
    assert not index.exists()
