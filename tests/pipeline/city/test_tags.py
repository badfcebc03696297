import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathskel.pipeline.city.tags import parse_length_m, parse_levels, tagged_height

seeded = settings(derandomize=True, database=None, deadline=None)


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("12", 12),
        ("12 m", 12),
        ("12.5m", 12.5),
        ("12,5", 12.5),
        (" 12\u00a0Metres ", 12),
        ("~12", 12),
        ("40'", 12.192),
        ("40 ft", 12.192),
        ("1,250 ft", 381),
        ("7,5 ft", 2.286),
        ("11'4\"", 3.4544),
        ("11' 4''", 3.4544),
        ("11\u20194\u201d", 3.4544),
        ("7;5", 7),
        ("10-12 m", 12),
        ("tall;9", 9),
        ("0", 0),
    ],
)
def test_lengths_as_people_type_them(text, metres):
    assert parse_length_m(text) == pytest.approx(metres)


@pytest.mark.parametrize(
    "text", ["", "tall", "-3", "nan", "inf", "1e9", "12 storeys", "1.2.3", "5000"]
)
def test_junk_is_no_length(text):
    assert parse_length_m(text) is None


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"height": "20", "building:levels": "2"}, (20, "height")),
        ({"height": "0", "building:levels": "2"}, (6, "levels")),
        ({"height": "junk", "building:levels": "7;5"}, (21, "levels")),
        ({"building:levels": "4", "roof:levels": "1"}, (15, "levels")),
        ({"building:levels": "4", "roof:levels": "1", "roof:height": "2"}, (14, "levels")),
        ({"building:height": "22"}, (22, "height")),
        ({"building:levels": "0"}, None),
    ],
)
def test_height_comes_before_levels(tags, expected):
    assert tagged_height(tags, 3.0) == expected


@seeded
@given(st.text() | st.text("0123456789.,;-'\" mft~"))
def test_any_text_gives_a_plausible_number_or_none(text):
    assert 0 <= (parse_length_m(text) or 0) <= 1000
    assert 0 <= (parse_levels(text) or 0) <= 200


@seeded
@given(st.integers(0, 3000), st.integers(0, 11))
def test_feet_and_inches(feet, inches):
    assert parse_length_m(f"{feet}'{inches}\"") == pytest.approx((12 * feet + inches) * 0.0254)
