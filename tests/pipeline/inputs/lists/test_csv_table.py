import gzip
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathskel.pipeline.inputs.lists import text_file
from pathskel.pipeline.inputs.lists.csv_table import (
    degrees,
    find_columns,
    number,
    position_columns,
    read_table,
)
from pathskel.pipeline.inputs.lists.text_file import TextFile


@pytest.fixture
def rows(tmp_path):
    def from_content(content):
        file = tmp_path / "table"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_table(TextFile.at(file)).rows())

    return from_content


@pytest.mark.parametrize(
    ("header", "pairs"),
    [
        ("Time,Rx Latitude (deg),Rx Longitude (deg),Latency", [(1, 2)]),
        ("GPS_Lon,GPS_Lat,long_name,platform", [(1, 0)]),
        ("GPSLAT,GPSLONG", [(0, 1)]),
        ("LATITUDE N/S,LONGITUDE E/W", [(0, 1)]),
        ("x,y,lng,lat_deg", [(3, 2)]),
        ("vehicle_x,vehicle_y,max,may", [(1, 0)]),
        ("Longitude,Latitude,ServingCell_Lon,ServingCell_Lat", [(1, 0), (3, 2)]),
        ("Lat (Tx),Lat (Rx),Lon (Rx),Lon (Tx)", [(0, 3), (1, 2)]),
        ("tx_lat,rx_lon", []),
    ],
)
def test_a_latitude_is_paired_with_its_own_longitude(header, pairs):
    assert position_columns(header.split(",")) == pairs


def test_a_head_is_found_whatever_its_case_and_unit():
    header = ["Site Name", "HEIGHT [m]", "siteName", "height_of_roof"]
    assert find_columns(header, ["site_name", "height"]) == [0, 1, 2]


def test_rows_keep_their_line_numbers_below_details_and_units(rows):
    text = 'Tx lat,Tx lon\n5,6\n\nlat,lon,note\ndeg,°,\n1,2,"a\nb"\n# remark\n3,4\n\0\0'
    expected = [(6, ["1", "2", "a\nb"]), (9, ["3", "4", ""])]
    assert rows(text) == rows(gzip.compress(text.encode("utf-16"))) == expected


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 89), st.integers(0, 59), st.integers(0, 5999), st.sampled_from("NS"))
def test_degrees_minutes_and_seconds(whole, minutes, hundredths, side):
    seconds = hundredths / 100
    expected = (whole + minutes / 60 + seconds / 3600) * (1 if side == "N" else -1)
    for cell in (
        f"{whole}°{minutes}'{seconds}\"{side}",
        f"{whole:03}-{minutes:02}-{seconds} {side}",
        f"{side}{whole} {minutes} {seconds}",
        f"{side} {whole}º {minutes}\u2032 {seconds}\u2033".replace(".", ","),
        f"{'-' * (side == 'S')}{whole}° {minutes + seconds / 60:.9f}'",
    ):
        assert degrees(cell, "NS", 1) == pytest.approx(expected, abs=1e-9)


def test_a_missing_value_is_nan_and_a_wrong_one_is_an_error():
    for cell in ("", "-", "NaN", "n/a", "#N/A", "#DIV/0!", "null", "inf"):
        assert math.isnan(number(cell))
        assert math.isnan(degrees(cell, "NS", 1))
    assert number("−12,5") == -12.5
    with pytest.raises(ValueError, match=r"'1,234\.5' is not a number"):
        number("1,234.5")
    for cell in ("about 60", "24.9E", "60°75'"):
        with pytest.raises(ValueError, match=r"line 7: .* is not a latitude"):
            degrees(cell, "NS", 7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,60.1,24.9\n2,60.2,24.9", "no latitude and longitude columns; head them"),
        ("lat,lon\n60,17,24,94", "line 2: more cells than columns"),
        ('lat,lon,note\n1,2,"open\n3,4,b\n', "line 2: a quotation mark is not closed"),
        (b"PK\x03\x04\x14\x00\x06\x00x", "not a text file"),
        (gzip.compress(b"lat,lon\n1,2")[:-9], "damaged or cut short"),
        (gzip.compress(b"lat,lon\n" + b"1,2\n" * 300), "over the limit"),
    ],
    ids=range(6),
)
def test_bad_tables_get_a_cause_and_a_remedy(rows, monkeypatch, content, message):
    monkeypatch.setattr(text_file, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match=message):
        rows(content)
