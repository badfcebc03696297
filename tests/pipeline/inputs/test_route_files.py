import io
import json
import shutil
import zipfile
from datetime import datetime, timedelta

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from pathskel.common.errors import PathskelError
from pathskel.pipeline.inputs import points
from pathskel.pipeline.inputs.routes import read_route_file
from pathskel.pipeline.inputs.times import seconds
from pathskel.pipeline.params.layout import UserRoute
from pathskel.pipeline.workspace.city import City

WALK = [[-33.45, -70.66], [-33.4505, -70.661]]
LINE = {"type": "LineString", "coordinates": [[-70.66, -33.45, 520], [-70.661, -33.4505, 521]]}
MULTILINE = {"type": "MultiLineString", "coordinates": [LINE["coordinates"]]}
GPX = (
    '<?xml version="1.0" encoding="UTF-8"?><gpx xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>'
)
LOCAL_CRS = 'LOCAL_CS["Hall",UNIT["Meter",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
FIRST, SECOND = (f'lat="{lat}" lon="{lon}"' for lat, lon in WALK)


def collection(*geometries, **members):
    features = [{"type": "Feature", "properties": None, "geometry": g} for g in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def kml(*geometries):
    marks = "".join(f"<Placemark><name>A</name>{shape}</Placemark>" for shape in geometries)
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{marks}</Folder></kml>'


def kml_shape(kind, text):
    return f"<{kind}><coordinates>{text}</coordinates></{kind}>"


def zipped(name, text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), text)
    return packed.getvalue()


KML_LINE = kml_shape("LineString", "\n -70.66, -33.45, 0\n -70.661,-33.4505 ")
KML_TRACK = "<gx:Track><when>2031-03-01T09:00:00Z</when><gx:coord>{} {} 5</gx:coord></gx:Track>"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("routes") / "walk"

    def from_content(content, notes=None, **choices):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        tracks = read_route_file(
            file, UserRoute(file="a", **choices), "walk", [] if notes is None else notes
        )
        return [(track.name, track.lat_lon) for track in tracks]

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
        "lat,ns,lon,ew\n33.45,S,70.66,W\n33.4505,S,70.661,W",
        "easting,northing,lat,lon\n1,2,-33.45,-70.66\n3,4,-33.4505,-70.661",
        "n;position\n1;-33.45, -70.66\n2;-33.4505, -70.661",
        "X,Y\n-70.66,-33.45\n-70.661,-33.4505",
        json.dumps(LINE),
        collection(LINE, None, {"type": "Point", "coordinates": [0, 0]}).encode("utf-8-sig"),
        collection(*({"type": "Point", "coordinates": at} for at in LINE["coordinates"])),
        collection(MULTILINE),
        GPX.format(
            f"<trk><trkseg><trkpt {FIRST}/></trkseg><trkseg><trkpt {SECOND}/></trkseg></trk>"
        ),
        GPX.format(f"<wpt {SECOND}/><rte><rtept {FIRST}/><rtept {SECOND}/></rte>").encode("utf-16"),
        f"\n<gpx><wpt {FIRST}/><wpt {SECOND}/></gpx>",
        "t  GPS_Lat  GPS_Lon\n1  -33.45  -70.66\n2  -33.4505  -70.661",
        "Tx Lat,Tx Lon,Rx Lat,Rx Lon\n1,2,-33.45,-70.66\n1,2,-33.4505,-70.661",
        "Tx Lat,Tx Lon,Rx Lat,Rx Lon\n-33.45,-70.66,1,2\n-33.4505,-70.661,1,2",
        "Cell_Lon,Cell_Lat,Longitude,Latitude\n1,2,-70.66,-33.45\n3,4,-70.661,-33.4505",
        "lat,lon\n-33.45,-70.66\nlat,lon\n-33.4505,-70.661",
        kml(KML_LINE, kml_shape("Point", "1,2"), kml_shape("LinearRing", "1,2 3,4 5,5 1,2")),
        kml(*(kml_shape("Point", f"{lon},{lat}") for lat, lon in WALK)),
        kml(
            f"<gx:MultiTrack>{''.join(KML_TRACK.format(*at[::-1]) for at in WALK)}</gx:MultiTrack>"
        ),
        collection({"type": "GeometryCollection", "geometries": [MULTILINE]}),
        zipped("doc.kml", kml(KML_LINE)),
        zipped("out/walk.gpx", GPX.format(f"<rte><rtept {FIRST}/><rtept {SECOND}/></rte>")),
        "\n".join(json.dumps({"type": "Point", "coordinates": at}) for at in LINE["coordinates"]),
    ],
    ids=lambda _: "",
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


def test_the_parts_of_a_multilinestring_are_joined_only_where_they_touch(read):
    parts = [[[1, 2], [3, 4]], [[3, 4], [5, 6]], [[7, 8], [9, 9]]]
    lines = [line.tolist() for _, line in read(collection({**MULTILINE, "coordinates": parts}))]
    assert lines == [[[2, 1], [4, 3], [6, 5]], [[8, 7], [9, 9]]]


def test_the_parts_of_a_multigeometry_are_joined_only_where_they_touch(read):
    parts = "".join(kml_shape("LineString", text) for text in ("1,2 3,4", "3,4 5,6", "7,8 9,9"))
    (_, joined), (_, apart) = read(kml(f"<MultiGeometry>{parts}</MultiGeometry>"))
    assert joined[[0, -1]].tolist() == [[2, 1], [6, 5]]
    assert apart.tolist() == [[8, 7], [9, 9]]


@pytest.mark.parametrize(
    "content",
    [
        '<fcd-export><timestep time="0"/><timestep time="1"><vehicle id="0" x="1" y="2"/>'
        '<person id="0" x="3" y="4"/></timestep></fcd-export>',
        "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n"
        "0.00;;;;;;\n1.00;0;1;2;;;\n1.00;;;;0;3;4\n",
    ],
)
def test_sumo_has_persons_as_well_as_vehicles(read, content):
    notes = []
    assert [line.tolist() for _, line in read(content, notes)] == [[[2, 1]], [[4, 3]]]
    assert not notes


def test_points_of_a_gis_file_are_a_log(read):
    rows = [("a", 1), ("b", 5), ("a", 2), ("b", 6)]
    points = gpd.GeoDataFrame(
        {"trip": [trip for trip, _ in rows]}, geometry=[shapely.Point(x, 9) for _, x in rows]
    )
    tracks = [(name, line[:, 1].tolist()) for name, line in read(points.to_json())]
    assert tracks == [("a", [1, 2]), ("b", [5, 6])]


def test_a_geopackage_is_converted_and_its_layer_chosen_or_asked_for(tmp_path):
    file, line = tmp_path / "walks.gpkg", shapely.LineString(np.fliplr(WALK))
    walks = gpd.GeoDataFrame({"Name": ["home"]}, geometry=[line], crs=4326).to_crs(32719)
    walks.to_file(file, layer="walks")
    walks.set_geometry(walks.buffer(1)).to_file(file, layer="parks")
    (track,) = read_route_file(file, UserRoute(file="a"), "walk", notes := [])
    np.testing.assert_allclose(track.lat_lon, WALK, rtol=0, atol=1e-9)
    assert (track.name, notes) == ("home", ["of its 2 layers, `walks` is used."])
    walks.assign(Name="bus").to_file(file, layer="rides")
    with pytest.raises(
        PathskelError, match=r"several layers could be meant; set `layer` to one of"
    ):
        read_route_file(file, UserRoute(file="a"), "walk", [])
    assert read_route_file(file, UserRoute(file="a", layer="rides"), "walk", [])[0].name == "bus"


def test_a_shapefile_may_be_in_a_folder_of_a_zip_file(tmp_path):
    (tmp_path / "out").mkdir()
    walks = gpd.GeoDataFrame(geometry=[shapely.LineString(np.fliplr(WALK))], crs=4326)
    walks.to_file(tmp_path / "out" / "walks.shp")
    shutil.make_archive(tmp_path / "walks", "zip", tmp_path, "out")
    (track,) = read_route_file(tmp_path / "walks.zip", UserRoute(file="a"), "walk", [])
    np.testing.assert_array_equal(track.lat_lon, WALK)


def test_a_name_in_windows_1252_is_read(read):
    assert read('route,lat,lon\n"Min\nväg",1,2'.encode("cp1252"))[0][0] == "Min väg"


def test_a_name_is_the_same_however_its_accents_are_stored(read):
    assert read(kml(KML_LINE).replace(">A<", ">va\u0308g<"))[0][0] == "v\xe4g"


def test_the_user_may_name_the_columns(read):
    both_move = "run,tx_lat,tx_lon,rx_lat,rx_lon\n1,1,2,3,4\n1,5,6,7,8\n2,1,2,3,5\n"
    with pytest.raises(PathskelError, match=r"'tx_lon', or 'rx_lat' .* with `lat_column` and"):
        read(both_move)
    ((_, lat_lon),) = read(both_move, lat_column="RX lat", lon_column="rx_lon", route_column=())
    assert lat_lon.tolist() == [[3, 4], [7, 8], [3, 5]]
    with pytest.raises(PathskelError, match="no column 'lap'; set `route_column` to one"):
        read("lat,lon\n1,2", route_column=("lap",))
    with pytest.raises(PathskelError, match="no column 'lap'"):
        read(collection(LINE), route_column=("lap",))
    with pytest.raises(PathskelError, match="XML has no columns or layers; remove the keys"):
        read(kml(KML_LINE), layer="walks")


def test_a_table_that_is_too_long_is_refused_before_it_is_read(read, monkeypatch):
    monkeypatch.setattr(points, "MAX_ROWS", 2)
    with pytest.raises(PathskelError, match="over the limit of 2 rows; keep those"):
        read("lat,lon\nbad,1\n1,2\n3,4\n")
    monkeypatch.setattr(points, "MAX_TEXT_BYTES", 9)
    with pytest.raises(PathskelError, match="over the limit of 0 MB once unpacked; keep only"):
        read("lat,lon\nbad,1\n1,2\n3,4\n")


@pytest.mark.parametrize(
    "write",
    [
        lambda at: at.isoformat() + "Z",
        lambda at: at.strftime("%Y-%m-%d %H:%M:%S.%f+02:00"),
        lambda at: at.strftime("%Y.%m.%d_%H.%M.%S"),
        lambda at: at.strftime("%d/%m/%Y %H:%M:%S"),
        lambda at: at.strftime("%m/%d/%Y %I:%M:%S %p"),
        lambda at: at.strftime("%d.%m.%y %H:%M:%S,000"),
        lambda at: at.strftime("%H:%M:%S"),
        lambda at: at.strftime("%H%M%S.00"),
        lambda at: at.strftime("%Y%m%d%H%M%S"),
        lambda at: at.strftime("%Y%m%d%H%M%S250"),
        lambda at: at.strftime("%Y%m%dT%H%M%SZ"),
        lambda at: str((at - datetime(1970, 1, 1)) // timedelta(seconds=1)),
        lambda at: str((at - datetime(1970, 1, 1)) // timedelta(milliseconds=1)),
        lambda at: str((at - datetime(1899, 12, 30)) / timedelta(days=1)),
    ],
)
def test_times_across_midnight_in_every_spelling(write):
    elapsed_s = np.random.default_rng(0).integers(1, 9, 30).cumsum().tolist()
    start = datetime(2031, 3, 1, 23, 59)
    times_s = seconds([write(start + timedelta(seconds=s)) for s in elapsed_s])
    np.testing.assert_allclose(np.diff(times_s), np.diff(elapsed_s), atol=1e-3)


@pytest.mark.parametrize(
    ("cells", "steps_s"),
    [
        (["095959", "100000"], [1]),
        (["95958", "95959", "100000"], [1, 1]),
        (["20240131095958", "20240131100000"], [2]),
        ([str(2**-12), str(2**-11)], [86_400 / 2**12]),
        (["100000", "100050", "100100"], [50, 50]),
    ],
)
def test_a_clock_without_separators_is_told_from_a_count(cells, steps_s):
    assert np.diff(seconds(cells)).tolist() == steps_s


@pytest.mark.parametrize("dates", [["20240131", "20240202"], ["310124", "020224"]])
def test_dates_without_separators_in_a_column_of_their_own(dates):
    assert np.diff(seconds(["095959", "100000"], "time", dates)) == 2 * 86_400 + 1


def test_columns_of_times_that_disagree_are_asked_about(read):
    assert len(read("time,utc,lat,lon\n1,10:00:01,1,2\n2,10:00:02,3,4")) == 1
    with pytest.raises(PathskelError, match=r"'time' and 'utc' could each .* `time_column`"):
        read("time,utc,lat,lon\n1,10:00:02,1,2\n2,10:00:01,3,4")


def test_the_columns_of_a_log_without_a_header_are_named_by_number(read):
    text = "10.5,20.4,310,LTE,1\n10.5,20.5,310,LTE,1\n10.6,20.5,310,LTE,2\n10.6,20.4,310,LTE,2"
    with pytest.raises(PathskelError, match="or numbers with `lat_column` and `lon_column`"):
        read(text)
    ((_, lat_lon),) = read(text, lat_column=1, lon_column=2)
    assert lat_lon.tolist() == [[10.5, 20.4], [10.5, 20.5], [10.6, 20.5], [10.6, 20.4]]
    runs = read(text, lat_column=1, lon_column=2, route_column=5)
    assert [name for name, _ in runs] == ["route 1", "route 2"]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.floats(1e-9, 90), st.floats(-180, 180)), min_size=1, max_size=4),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_csv_keeps_every_digit_in_every_dialect(read, positions, marks, newline, header):
    rows = [marks[0].join(repr(x).replace(".", marks[1]) for x in row) for row in positions]
    ((_, lat_lon),) = read(newline.join([f"lat{marks[0]}lon"] * header + rows))
    np.testing.assert_array_equal(lat_lon, positions)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("lat,lon\n", "holds no route"),
        ("lat,lon\n0,0\n,", "no row has a fix"),
        ("lat,lon\n60.1,24.9\n60.2,east", "line 3: 'east' is not a longitude"),
        ("lat,lon\n139.7,35.6\n139.8,35.7", "latitude and longitude are swapped"),
        ("x,y\n5,498\n9,498", "498, 5 is not a latitude and longitude; if they are metres"),
        ("n,lat,lon\n1,2,3\nTotal,2,3", "line 3: a row of totals"),
        ("cell_lat,cell_lon\n1,2\n3,4", "may not be the traveller's position; name that"),
        ("car,lat,lon\na,1,1\nb,2,2\n,1,1\nb,2,2\na,1,1", "line 4: `car` is empty"),
        (zipped("sheet.xml", "a"), "holds nothing in a known format"),
        (json.dumps(LINE)[:-9], "truncated or damaged"),
        ('{"elements": []}', "not in a known format"),
        (collection({"type": "Line"}), "no feature has a line or a Point with a known `type`"),
        (f"// mine\n{collection(LINE)}", "its GeoJSON has other text before it"),
        (collection(), "holds no route"),
        (collection(LINE, crs={"type": "name", "properties": {"name": LOCAL_CRS}}), "its CRS"),
        (GPX[:-9], "broken XML"),
        ("<routes/>", "not in a known format; .*GPX"),
        (kml(kml_shape("LineString", "24,9,60,1 24,8,60,2")), "'24,9,60,1' is not a position"),
        (
            '<fcd-export><timestep><vehicle id="a" x="5" y="498"/></timestep></fcd-export>',
            "run SUMO again with --fcd-output.geo",
        ),
        (GPX.format('<wpt lat="1"/>'), "line 1: a point lacks lat or lon"),
    ],
    ids=lambda _: "",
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
