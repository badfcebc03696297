import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.layout.route_csv import csv_lines
from pathskel.pipeline.city.layout.route_files import read_route_file
from pathskel.pipeline.workspace import City

WALK = [[-33.45, -70.66], [-33.4505, -70.661]]
LINE = {"type": "LineString", "coordinates": [[-70.66, -33.45, 520], [-70.661, -33.4505, 521]]}
GPX = (
    '<?xml version="1.0" encoding="UTF-8"?><gpx xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>'
)
FIRST, SECOND = (f'lat="{lat}" lon="{lon}"' for lat, lon in WALK)


def collection(*geometries, **members):
    features = [{"type": "Feature", "properties": None, "geometry": g} for g in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.fixture
def read(tmp_path):
    def from_content(content):
        file = tmp_path / "walk"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_route_file(file, "walk")

    return from_content


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon\n-33.45,-70.66\n-33.4505,-70.661\n",
        "-33.45, -70.66\r-33.4505, -70.661",
        "-33,45;-70,66\n-33,4505;-70,661",
        '\ufeffLongitude, Latitude\r\n"-70,66","-33,45"\r\n"-70,661","-33,4505"\r\n,\r\n',
        "sep=;\nMy walk;;\n\nNr;Lat (°);Lng (°)\n1;-33,45;-70,66\n2;-33,4505;-70,661\n;;\n",
        "Straße;lat_deg;lon_deg\nÖ;33.45° S;W 70.66°\nÅ;33.4505S;70.661W".encode("cp1252"),
        "lat\tlon\r\n−33.45\t−70.66\r\n-3.34505E+01\t'-70.661\r\n".encode("utf-16"),
        "x,y,lon,lat\n1,2,-70.66,-33.45\n3,4,-70.661,-33.4505",
        "no,lat,lon\n#1,-33.45,-70.66\n# a comment\n# 2,-33.4505,-70.661",
        "X,Y\n-70.66,-33.45\n-70.661,-33.4505",
        json.dumps(LINE),
        collection(LINE, None, {"type": "Point", "coordinates": [0, 0]}).encode("utf-8-sig"),
        collection(*({"type": "Point", "coordinates": at} for at in LINE["coordinates"])),
        collection({"type": "MultiLineString", "coordinates": [LINE["coordinates"]]}),
        GPX.format(
            f"<trk><trkseg><trkpt {FIRST}/></trkseg><trkseg><trkpt {SECOND}/></trkseg></trk>"
        ),
        GPX.format(f"<wpt {SECOND}/><rte><rtept {FIRST}/><rtept {SECOND}/></rte>").encode("utf-16"),
        f"\n<gpx><wpt {FIRST}/><wpt {SECOND}/></gpx>",
    ],
)
def test_every_form_gives_the_same_walk(read, content):
    ((_, lat_lon),) = read(content)
    np.testing.assert_allclose(lat_lon, WALK, rtol=0, atol=1e-9)


def test_a_declared_crs_is_converted(read):
    lat, lon = np.radians(WALK).T
    mercator_m = 6378137 * np.column_stack([lon, np.arcsinh(np.tan(lat))])
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    ((_, lat_lon),) = read(collection({**LINE, "coordinates": mercator_m.tolist()}, crs=crs))
    np.testing.assert_allclose(lat_lon, WALK, rtol=0, atol=1e-9)


def test_one_file_holds_several_named_routes(read):
    table = read("route,lat,lon\nHem,1,2\n,3,4\nBort,5,6\nBort,7,8")
    assert [(name, line.tolist()) for name, line in table] == [
        ("Hem", [[1, 2], [3, 4]]),
        ("Bort", [[5, 6], [7, 8]]),
    ]
    tracks = "".join(f"<trk><name>{n}</name><trkseg><trkpt {FIRST}/></trkseg></trk>" for n in "AB")
    assert [name for name, _ in read(GPX.format(tracks))] == ["A", "B"]


def test_a_name_in_a_guessed_encoding_gets_a_notice(read, capsys):
    assert read('route,lat,lon\n"Min\nväg",1,2'.encode("cp1252"))[0][0] == "Min väg"
    assert "names are read as Windows-1252" in capsys.readouterr().err


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 180)), min_size=1, max_size=4),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_csv_keeps_every_digit_in_every_dialect(positions, marks, newline, header):
    rows = [marks[0].join(repr(x).replace(".", marks[1]) for x in row) for row in positions]
    ((_, lat_lon),) = csv_lines(newline.join([f"lat{marks[0]}lon"] * header + rows))
    np.testing.assert_array_equal(lat_lon, positions)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no latitude and longitude columns; head them"),
        ("1,60.1,24.9\n2,60.2,24.9", "no latitude and longitude columns"),
        ("lat,lon\n", "holds no route"),
        ("lat,lon\n60.1,24.9\n60.2,", "line 3: '' is not a longitude"),
        ("lat,lon\n60°10'12\",24.9", "line 2: .* is not a latitude; write decimal degrees"),
        ("lat,lon\n24.9E,60.1N", "'24.9E' is not a latitude"),
        ("lat,lon\n60,17,24,94", "line 2: more cells than columns"),
        (b"PK\x03\x04\x14\x00\x06\x00x", "not a text file; save or export it as CSV"),
        (json.dumps(LINE)[:-9], "broken JSON"),
        ('{"elements": []}', "not valid GeoJSON"),
        (collection(), "holds no route"),
        (collection(LINE, crs={"properties": {"name": "mine"}}), "`crs` is unknown"),
        (GPX[:-9], "broken XML"),
        ("<kml/>", "XML, but not GPX"),
        (GPX.format('<wpt lat="1"/>'), "lacks a numeric lat or lon"),
    ],
)
def test_bad_files_get_a_cause_and_a_remedy(read, content, message):
    with pytest.raises(PathskelError, match=f"^walk: .*{message}"):
        read(content)


def test_route_files_must_be_where_dvc_watches_them(tmp_path):
    file = tmp_path / "routes" / "min väg.csv"
    file.parent.mkdir()
    file.touch()
    (tmp_path / "stray.csv").touch()
    for typed in ("min väg.csv", "routes/min väg.csv", "routes\\min väg.csv", str(file)):
        assert City(tmp_path, "town", None).route_file(typed, "key") == file
    for typed in ("stray.csv", "routes/../stray.csv", "../stray.csv", str(tmp_path / "stray.csv")):
        with pytest.raises(PathskelError, match=r"outside routes/, so DVC .* routes/stray\.csv$"):
            City(tmp_path, "town", None).route_file(typed, "key")
    with pytest.raises(PathskelError, match=r"there is no gone\.csv in routes/"):
        City(tmp_path, "town", None).route_file("gone.csv", "key")
