import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathskel.pipeline.inputs import heads
from pathskel.pipeline.inputs.heads import Position
from pathskel.pipeline.inputs.table import degrees, lengths_m, numbers, open_text, read_csv


@pytest.fixture
def read(tmp_path):
    def from_content(content, named=None):
        file = tmp_path / "table"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return pd.concat(read_csv(file, heads.with_position(named)))

    return from_content


def column(*cells):
    return pd.Series(cells, pd.RangeIndex(2, len(cells) + 2, name="line"), name="h")


def test_rows_keep_their_line_numbers_below_details_and_units(read):
    text = 'Tx lat,Tx lon\n5,6\n\nlat,lon,nöte\ndeg,°,\n1,2,"a\nb"\n# remark\n3,4\n\0\0'
    for content in (text, text.encode("cp1252"), text.encode("utf-16")):
        rows = read(content)
        assert list(rows) == ["lat (deg)", "lon (°)", "nöte"]
        assert list(rows.itertuples(name=None)) == [(6, "1", "2", "a\nb"), (9, "3", "4", "")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_file_comes_in_batches_and_no_character_is_cut(tmp_path, encoding):
    (file := tmp_path / "a").write_text("lat,lon,name\n" + f"1,2,{'ä' * 21}\n" * 50_000, encoding)
    batches = list(read_csv(file, heads.with_position()))
    assert max(map(len, batches)) < sum(map(len, batches)) == 50_000
    assert {name for rows in batches for name in rows["name"]} == {"ä" * 21}


@pytest.mark.parametrize(
    ("header", "pairs"),
    [
        ("Time,Rx Latitude (deg),Rx Longitude (deg),Latency", [(1, 2)]),
        ("GPS_Lon,GPS_Lat,long_name,platform", [(1, 0)]),
        ("GPSLAT,GPSLONG", [(0, 1)]),
        ("LATITUDE N/S,LONGITUDE E/W", [(0, 1)]),
        ("x,y,lng,lat_deg", [(3, 2)]),
        ("easting,northing,lat,lon", [(2, 3)]),
        ("vehicle_x,vehicle_y,max,may", [(1, 0)]),
        ("Longitude,Latitude,ServingCell_Lon,ServingCell_Lat", [(1, 0), (3, 2)]),
        ("Lat (Tx),Lat (Rx),Lon (Rx),Lon (Tx)", [(0, 3), (1, 2)]),
    ],
)
def test_a_latitude_is_paired_with_its_own_longitude(header, pairs):
    names = header.split(",")
    found = heads.positions(pd.DataFrame(columns=names), None, "key")
    assert found == [(names[north], names[east]) for north, east in pairs]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("lat,ns,lon,ew\n40.75,N,74.0,W", None),
        ("lat,N/S,lon,E/W\n40.75,N,74.0,W", None),
        ("GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude\nNorth,40.75,West,74", None),
        ("LAT_DEG,LAT_MIN,LAT_SEC,LAT_DIR,LON_DEG,LON_MIN,LON_DIR\n40,44,60.0,N,74,0,W", None),
        ("lat,direction,lon,direction\n40.75,N,74.0,W", None),
        ("lon,lat,direction\n-74,40.75,S", None),
        ("lon,lat,antenna direction\n-74,40.75,S", None),
        ("lat,lon,unit\n40°45'N,74°W,m", None),
        ("form,listed,ruin\nPOINT (-74 40.75),Y,X", None),
        ("lon,lat,size\n-74,40.75,S", None),
        ("My trees\ngeo_point_2d;hauteur\n40.75, -74.0;6", None),
        ('id,lonlat\n1,"(-74.0, 40.75)"', None),
        ("id,SHAPE\n1,POINT (-74 40.75)", None),
        ("40,75;-74", None),
        ("7,40.75,-74,LTE", ("2", "3")),
        ("My walk\n7,40.75,N,74,W", ("2", "4")),
        ("id,E,N\n7,-74,40.75", ("3", "2")),
        ("id,E,N\n7,-74,40.75", ("n", "e")),
    ],
)
def test_every_way_to_write_a_position(read, text, named):
    rows = read(text, named := named and Position(*named))
    (position,) = heads.positions(rows, named, "key")
    np.testing.assert_allclose(heads.coordinates(rows, position), [[-74, 40.75]])


@pytest.mark.parametrize("lost", ["N/A,N/A,N/A,N/A", ",-,,-", ",0,,0"])
def test_a_row_without_a_fix_does_not_hide_the_hemispheres(read, lost):
    rows = read(f"lat,ns,lon,ew\n33.5,S,70.5,W\n{lost}")
    xy = heads.coordinates(rows, Position("lat", "lon"))
    np.testing.assert_array_equal(xy, [[-70.5, -33.5], [np.nan, np.nan]])


def test_shapes_are_found_under_any_head_below_a_row_without_one(read):
    rows = read('Blocks\nid,form\n1,\n2,"POLYGON ((0 0, 1 0, 1 1, 0 0))"')
    assert (heads.shape_columns(rows), rows["id"].tolist()) == (["form"], ["1", "2"])


def test_a_column_is_found_named_or_asked_for():
    header = ["Site Name", "HEIGHT [m]", "mast height"]
    assert heads.find_column(header, "antenna height", "key") == "HEIGHT [m]"
    for named, head in (("Mast_Height", "mast height"), ("3", "mast height"), ("", None)):
        assert heads.find_column(header, "antenna height", "key", named) == head
    with pytest.raises(ValueError, match=r"'HEIGHT \[m\]' and 'Höhe' could each .* with `key`"):
        heads.find_column([*header, "Höhe"], "antenna height", "key")
    with pytest.raises(ValueError, match="no column '4'; set `key` to one of Site Name"):
        heads.find_column(header, "antenna height", "key", "4")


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
        assert degrees(cell, "NS") == pytest.approx(expected, abs=1e-9)


def test_a_missing_value_is_nan_and_a_wrong_one_is_an_error():
    for cell in ("", "-", "NaN", "n/a", "#N/A", "#DIV/0!", "null", "inf"):
        assert math.isnan(numbers(column(cell))[0])
        assert math.isnan(degrees(cell, "NS"))
    with pytest.raises(ValueError, match="line 3: 'h': 'tall' is not a number"):
        numbers(column("1", "tall"))
    for cell in ("about 60", "24.9E", "60°75'"):
        with pytest.raises(ValueError, match="is not a latitude"):
            degrees(cell, "NS")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("−12,5", "1,250"), [-12.5, 1.25]),
        (("12.5", "1,250"), [12.5, 1250]),
        (("12,500", "1,250"), [12.5, 1.25]),
        (("1,234.5", "1.250"), [1234.5, 1.25]),
        (("1.234,5", "0,250"), [1234.5, 0.25]),
        (("100 ft", "2.5E1m"), [30.48, 25]),
    ],
)
def test_a_column_settles_what_its_commas_are(cells, expected):
    assert lengths_m(column(*cells), "m").tolist() == pytest.approx(expected)


@pytest.mark.parametrize("cells", [("80", "1,250"), ("12,5", "1.250")])
def test_a_number_that_could_be_either_is_refused(cells):
    with pytest.raises(ValueError, match=r"line 3: 'h': .* could be 1250 or 1\.25;"):
        lengths_m(column(*cells), "ft", strict=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,60.1,24.9\n2,60.2,24.9", "no latitude and longitude columns; head them"),
        ("lat,lon\n60,17,24,94", "line 2: more cells than columns"),
        ("lat  lon  height  azimuth\n60.1 24.9         90", "line 2: fewer cells than columns"),
        ('lat,lon,note\n1,2,"open\n3,4,b\n', "line 2: a quotation mark is not closed"),
        (b"PK\x03\x04\x14\x00\x06\x00\x81", "not text"),
    ],
    ids=range(5),
)
def test_bad_tables_get_a_cause_and_a_remedy(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("encoding", ["utf_8", "utf_16", "cp1252"])
@pytest.mark.parametrize("name", ["Süd", "Töölö", "m²", "é"])
@pytest.mark.parametrize("rows", [0, 900, 200_000])
def test_one_letter_anywhere_in_a_file_is_decoded(tmp_path, encoding, name, rows):
    text = "a_1,2.5\n" * rows + f"{name},1\n" + "a_1,2.5\n" * rows
    (file := tmp_path / "a").write_text(text, encoding)
    with open_text(file) as stream:
        assert stream.read().splitlines()[rows] == f"{name},1"
