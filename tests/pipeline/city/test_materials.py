import pandas as pd
import pytest

from pathskel.pipeline.city.materials import assign_materials


def materials(ids, *, buildings=None, tags=None, **options):
    table = pd.DataFrame({"osm_id": ids, "building_id": buildings or ids, "material_tag": tags})
    defaults = {"glass_share": 0.5, "seed": 1, "use_tags": False, "by_osm_id": {}}
    return assign_materials(table, **defaults | options)


IDS = [f"way/{number}" for number in range(4000)]


@pytest.mark.parametrize("share", [0, 0.2, 0.5, 1])
def test_the_glass_share_is_met_within_four_standard_deviations(share):
    glass = materials(IDS, glass_share=share).count("glass")
    assert abs(glass - share * len(IDS)) <= 4 * (len(IDS) * share * (1 - share)) ** 0.5


def test_a_draw_depends_on_the_id_and_the_seed_alone():
    assert materials(IDS[::-7]) == materials(IDS)[::-7]
    changed = sum(a != b for a, b in zip(materials(IDS), materials(IDS, seed=2), strict=True))
    assert changed == pytest.approx(len(IDS) / 2, rel=0.1)


def test_draws_never_change():
    # printf 1:way/1 | sha256sum begins with 80f34e, which is 0.5037 of the range.
    assert materials(["way/1"], glass_share=0.503) == ["brick"]
    assert materials(["way/1"], glass_share=0.505) == ["glass"]


def test_parts_share_the_draw_of_their_building():
    assert len(set(materials(IDS[:50], buildings=["relation/1"] * 50))) == 1


def test_tags_count_only_in_their_mode():
    tags = ["Glass", "glass;steel", "plaster", "fibreglass", "unknown", None]
    assert materials(IDS[:6], tags=tags, glass_share=0) == ["brick"] * 6
    for share, drawn in ((0, "brick"), (1, "glass")):
        found = materials(IDS[:6], tags=tags, glass_share=share, use_tags=True)
        assert found == ["glass", "glass", "brick", "brick", drawn, drawn]


def test_a_set_material_wins_and_a_parts_own_over_its_buildings():
    found = materials(
        IDS[:2],
        buildings=["relation/1"] * 2,
        tags=["brick", "glass"],
        use_tags=True,
        by_osm_id={"relation/1": "glass", "way/1": "brick"},
    )
    assert found == ["glass", "brick"]
