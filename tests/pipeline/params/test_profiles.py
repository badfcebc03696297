"""Profiles, as `set_city` writes them into params.yaml."""

from pathlib import Path

import pytest

from pathskel.common.errors import PathskelError
from pathskel.pipeline.params.city import SECTIONS
from pathskel.pipeline.params.dotted import value_at
from pathskel.pipeline.params.edit import set_city
from pathskel.pipeline.params.load import city_params, read_document
from pathskel.pipeline.params.profiles import PROFILES, departures

RELEASED = (Path(__file__).parents[1] / "workspace_1/params.yaml").read_text(encoding="utf-8")
SHORT = "cities:\n  helsinki:\n    map: {}\n" + "".join(
    f"{section}: {{}}\n" for section in SECTIONS
)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "params.yaml"


def apply(file, profile):
    set_city(file, "helsinki", {}, profile=profile)
    return city_params(read_document(file), "helsinki")


def own(lines):
    return SHORT.replace("    map: {}\n", "    map: {}\n" + "".join(f"    {it}\n" for it in lines))


def test_a_released_file_gains_each_key_with_its_source_and_gets_every_byte_back(file):
    file.write_text(RELEASED, encoding="utf-8")
    assert set(departures("realistic", apply(file, "realistic"))) == {"trace.exact_diffraction"}
    text, city = file.read_text(encoding="utf-8"), read_document(file)["cities"]["helsinki"]
    for key, setting in PROFILES["realistic"].items():
        assert value_at(city, key) == setting.value
        assert f"  # realistic: {setting.source}\n" in text
    for again in ("realistic", None):
        apply(file, again)
        assert file.read_text(encoding="utf-8") == text
    assert departures("paper", apply(file, "paper")) == {}
    assert file.read_text(encoding="utf-8") == RELEASED


def test_a_null_of_the_users_stays(file):
    file.write_text(own(["trace: {diffraction_detour_m: null}"]))
    assert apply(file, "realistic").trace.diffraction_detour_m is None


def test_the_users_values_stay_both_ways(file):
    mine = [
        "scene: {brick: {xpd_coefficient: 0.3}}  # mine",
        "trace: {diffraction: false}",
        "skeleton:",
    ]
    file.write_text(own(mine).replace("\nscene: {}", "\nscene: {indoor_loss_db_per_m: 2}"))
    kept = {"scene.brick.xpd_coefficient", "scene.indoor_loss_db_per_m"}
    params = apply(file, "realistic")
    assert set(departures("realistic", params)) == kept | {"trace.diffraction"}
    assert (params.scene.brick.xpd_coefficient, params.scene.indoor_loss_db_per_m) == (0.3, 2)
    assert set(departures("paper", apply(file, "paper"))) == kept
    city = read_document(file)["cities"]["helsinki"]
    assert city["scene"] == {"brick": {"xpd_coefficient": 0.3}}
    assert (city["trace"], city["skeleton"]) == ({"diffraction": False}, {})
    assert "# mine" in file.read_text()


@pytest.mark.parametrize(
    "text",
    [
        own(["scene: {glass: {loss_db: 3.9}}"]),
        SHORT.replace("\nscene: {}", "\nscene: {glass: {thickness_m: 0.01}}"),
    ],
    ids=["the city's loss", "a shared thickness"],
)
def test_glass_of_the_users_is_not_coated(file, text):
    file.write_text(text)
    (remark,) = departures("realistic", apply(file, "realistic")).values()
    assert remark.startswith("scene.glass.coated stays false")
    assert "scene.glass.loss_db or scene.glass.thickness_m" in remark


def test_a_section_shared_through_an_anchor_is_not_changed(file):
    text = own(["trace: &t {max_depth: 2}"]).replace("\nmap:", "\n  espoo: {trace: *t}\nmap:")
    file.write_text(text)
    with pytest.raises(PathskelError, match="share an &anchor"):
        apply(file, "realistic")
    assert file.read_text() == text
