import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathskel.common.errors import PathskelError
from pathskel.pipeline.download.center import parse_center


@pytest.mark.parametrize(
    "text",
    [
        *("-34.6,-58.4", " -34.6, -58.4 ", "(-34.6, -58.4)", "[-34.6,-58.4]", "-34.6 -58.4"),
        *("-34,6; -58,4", "-34,6, -58,4", "-34,6,-58,4", "−34.6,−58.4", "-34.6/-58.4"),
        "34.6°S 58.4°W",
    ],
)
def test_centres_as_people_paste_them(text):
    assert parse_center(text) == (-34.6, -58.4)


@pytest.mark.parametrize(
    "text", ["", "59.3", "Stockholm", "nan,nan", "1,2,3", "59.3,18.1,17", "18.1E 59.3N"]
)
def test_what_is_not_a_centre(text):
    with pytest.raises(PathskelError, match=r"^--center: .* is not LAT,LON; give"):
        parse_center(text)


def test_centres_off_the_earth():
    with pytest.raises(PathskelError, match=r"look swapped; use 35\.7,139\.7$"):
        parse_center("139.7,35.7")
    with pytest.raises(PathskelError, match="out of range"):
        parse_center("6580000,674000")


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(-85_000_000, 85_000_000), st.integers(-180_000_000, 180_000_000))
def test_any_centre_reads_back(lat, lon):
    assert parse_center(f"{lat / 1e6:f},{lon / 1e6:f}") == (lat / 1e6, lon / 1e6)
