"""Every file of a publication credits the map's own source, under its own licence."""

import datetime
import html
import json
import re
from dataclasses import replace

import pytest
from canyon import AWKWARD, FROM_OSM, SURVEYED, write_canyon, write_uncredited_canyon
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from ruamel.yaml import YAML

from pathskel.common.credit import Credit
from pathskel.dataset import PathskelError, load
from pathskel.dataset.describe.summary import summarize
from pathskel.dataset.export.deepmimo import write_deepmimo
from pathskel.dataset.publish import card as coverage
from pathskel.dataset.publish.card import _literal
from pathskel.dataset.publish.folder import publish
from pathskel.dataset.publish.release import Release
from pathskel.dataset.publish.terms import Terms, citation_fields, hub_fields, read_licences
from pathskel.dataset.read.dataset import map_credit
from pathskel.dataset.schema import BUILDINGS

RELEASE = Release("Streets", "1.0.0", datetime.date(2026, 1, 2))
ODBL_URL = "https://opendatacommons.org/licenses/odbl/1-0/"
CC_BY_URL = "https://spdx.org/licenses/CC-BY-4.0.html"


def rendered(markdown):
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown)
    return html.unescape(re.sub("<[^>]*>", "", page))


def test_another_map_is_never_credited_to_openstreetmap(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(coverage, "draw_credit", lambda figure, text: drawn.append(text))
    dataset = load(write_canyon(tmp_path / "data", spacing_m=10.0, credit=SURVEYED))
    line, out = f"Map data: {AWKWARD}, under CC-BY-4.0", tmp_path / "out"
    publish(out, [dataset], RELEASE, {})
    write_deepmimo(dataset, out / "samples")
    id_column = BUILDINGS.field("osm_id").metadata[b"doc"].decode()
    for file in out.rglob("*"):
        if file.is_file() and file.suffix not in (".parquet", ".png", ".npz"):
            text = (
                file.read_text("utf-8").replace(id_column, "").replace('"openstreetmap": false', "")
            )
            assert not re.search("openstreetmap|odbl|open database", text, re.IGNORECASE), file

    _, front_matter, card = (out / "README.md").read_text("utf-8").split("---\n", 2)
    assert YAML().load(front_matter)["license"] == "cc-by-4.0"
    assert rendered(card).count(line) == 2
    notice = (out / "LICENSE").read_text("utf-8")
    assert line in notice
    assert CC_BY_URL in notice
    citation = YAML().load(out / "CITATION.cff")
    assert citation["license"] == "CC-BY-4.0"
    assert citation["message"].endswith(line)
    about = json.loads((out / "croissant.json").read_bytes())
    assert (about["license"], about["creditText"]) == (CC_BY_URL, line)
    assert r"\& Co: \$\textbackslash{}nosuch\$ 100\% \#1 \textbraceleft{}a\_b" in about["citeAs"]
    assert json.loads((out / "samples/params.json").read_bytes())["attribution"] == line
    assert drawn == [line] == [load(out).manifest["attribution"]]


def test_cities_from_different_maps_are_each_credited():
    terms = Terms({"east": FROM_OSM, "west": SURVEYED, "north": FROM_OSM})
    for text in (terms.notice(), terms.attribution):
        assert f"east, north: {FROM_OSM.attribution}" in text
        assert f"west: {SURVEYED.attribution}" in text
    assert "ODbL" not in terms.notice().split("west:")[1]
    assert hub_fields(terms.licences) == {"license": ["odbl", "cc-by-4.0"]}
    assert "license" not in YAML().load(RELEASE.citation_file("About.", terms))
    assert "openstreetmap" in terms.keywords


def test_a_mixed_map_is_under_both_licences_unless_they_are_the_same():
    mixed = replace(SURVEYED, openstreetmap=True)
    notice = Terms({"east": mixed}).notice()
    for part in ("OpenStreetMap contributors", AWKWARD, "at once", ODBL_URL, CC_BY_URL):
        assert part in notice
    same = Terms({"east": replace(mixed, licence="odbl")})
    assert hub_fields(same.licences) == {"license": "odbl"}
    assert "at once" not in same.notice()


def spdx(name):
    return f"https://spdx.org/licenses/{name}.html"


@pytest.mark.parametrize(
    ("typed", "hub", "citation"),
    [
        ("ODbL", "odbl", {"license": "ODbL-1.0"}),
        (" cc by 4.0", "cc-by-4.0", {"license": "CC-BY-4.0"}),
        ("pddl-1.0", "pddl", {"license": "PDDL-1.0"}),
        (
            "CDLA-Permissive-2.0",
            "cdla-permissive-2.0",
            {"license-url": spdx("CDLA-Permissive-2.0")},
        ),
        ("dl-de-by-2.0", "other", {"license-url": spdx("DL-DE-BY-2.0")}),
        ("ODbL-1.0 AND CC-BY-4.0", ["odbl", "cc-by-4.0"], {}),
        ("ODbL-1.0 OR CC-BY-4.0", "other", {}),
        ("https://example.org/terms", "other", {"license-url": "https://example.org/terms"}),
        ("CC-BY", "other", {}),
        ("LicenseRef-city", "other", {}),
        ("政府標準利用規約", "other", {}),
    ],
)
def test_a_licence_gets_each_formats_name_for_it(typed, hub, citation):
    licences = read_licences(typed)
    fields = hub_fields(licences)
    assert (fields["license"], citation_fields(licences)) == (hub, citation)
    if hub == "other":
        assert re.fullmatch("[a-z0-9.-]+", fields["license_name"])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*AWKWARD, *"}\\`~^!()\n", "&amp;", " https://a.org/b_c?d&e "])))
def test_any_credit_survives_markdown_yaml_and_bibtex(pieces):
    text = f"A{''.join(pieces)}"
    terms = Terms({"east": Credit(openstreetmap=False, other=True, text=text, licence=text)})
    assert " ".join(terms.attribution.split()) in rendered(terms.notice(_literal))
    assert YAML().load(RELEASE.citation_file("", terms))["message"].endswith(terms.attribution)
    (note,) = re.findall(r"note = \{(.*)\},", RELEASE.bibtex(terms))
    assert not re.search(r"[{}\\&%$#_^~]", re.sub(r"\\[&%$#_]|\\[a-z]+\{\}", "", note))


@pytest.mark.parametrize(
    ("osm_ids", "sources"),
    [
        (["way/1", "relation/2"], (True, False)),
        (["feature/0", "feature/1"], (False, True)),
        (["way/1", "feature/1"], (True, True)),
    ],
)
def test_an_earlier_manifest_is_believed_only_of_buildings_with_osm_ids(tmp_path, osm_ids, sources):
    dataset = load(write_uncredited_canyon(tmp_path / "data", osm_ids))
    assert map_credit(dataset) == Credit(*sources)
    assert ("OpenStreetMap" in summarize(dataset)["Credit"]) == sources[0]
    if sources[1]:
        with pytest.raises(PathskelError, match="no credit or no licence"):
            publish(tmp_path / "out", [dataset], RELEASE, {})
        assert not (tmp_path / "out").exists()
