import gzip
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from pyproj import Transformer

from pathskel.common.errors import PathskelError
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.inputs.sites import read_site_list
from pathskel.pipeline.params.layout import SitesParams

FRAME = Frame("+proj=aeqd +lat_0=10.5 +lon_0=20.5 +datum=WGS84")
UTM = "EPSG:32634"
TABLE = pd.DataFrame(
    {
        "Name": ["Töölö", "roof b"],
        "lat": [10.500045, 10.500271],
        "lon": [20.499726, 20.500274],
        "HEIGHT": [8.5, 48],
        "Azimuth": [90, 225],
        "tilt": [2.0, 6.5],
    }
)
POINTS = gpd.GeoDataFrame(
    TABLE.drop(columns=["lat", "lon"]),
    geometry=gpd.points_from_xy(TABLE["lon"], TABLE["lat"]),
    crs=4326,
)


def read(file, **params):
    listed = read_site_list(file, SitesParams(**params), FRAME, 150, "here")
    return [site for _, site in listed.sites], " | ".join(listed.notes)


@pytest.fixture
def from_text(tmp_path):
    def read_text(text, name="sites.csv", **params):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read(tmp_path / name, **params)

    return read_text


@pytest.fixture
def one(from_text):
    def with_cells(cells, **params):
        (site,), notes = from_text(
            f"lat;lon;{';'.join(cells)}\n10.5;20.5;{';'.join(cells.values())}", **params
        )
        return site, notes

    return with_cells


def zipped_shapefile(file):
    POINTS.to_crs(UTM).to_file(file.with_name("a.shp"))
    with zipfile.ZipFile(file, "w") as archive:
        for part in file.parent.glob("a.*"):
            archive.write(part, f"export/{part.name}")
        archive.writestr("README.md", "Our masts")


def titled_sheet(file):
    rows = [["Sites of 2025", *[None] * 5], list(TABLE), *TABLE.astype(str).to_numpy().tolist()]
    pyogrio.write_dataframe(pd.DataFrame(rows, columns=list("abcdef")), file)


def placemarks(file):
    marks = ""
    for row in TABLE.to_dict("records"):
        name, lat, lon = (row.pop(key) for key in ("Name", "lat", "lon"))
        data = "".join(f'<Data name="{key}"><value>{row[key]}</value></Data>' for key in row)
        marks += (
            f"<Placemark><name>{name}</name><ExtendedData>{data}</ExtendedData>"
            f"<Point><coordinates>{lon},{lat}</coordinates></Point></Placemark>"
        )
    kml = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>'
    file.write_text(kml, encoding="utf-8")


WRITERS = {
    "a.csv": lambda file: TABLE.to_csv(file, sep=";", decimal=",", encoding="cp1252"),
    "a.tsv.gz": lambda file: TABLE.to_csv(file, sep="\t"),
    "wkt.csv": lambda file: POINTS.to_csv(file, index=False),
    "a.geojson": POINTS.to_file,
    "a.geojson.gz": lambda file: file.write_bytes(gzip.compress(POINTS.to_json().encode())),
    "multi.gpkg": POINTS.set_geometry([shapely.MultiPoint([p]) for p in POINTS.geometry], crs=4326)
    .to_crs(3857)
    .to_file,
    "a.shp": POINTS.to_crs(UTM).to_file,
    "b.zip": zipped_shapefile,
    "a.fgb": lambda file: POINTS.to_file(file, SPATIAL_INDEX="NO"),
    "a.kml": placemarks,
    "a.gml": lambda file: POINTS.to_file(file, XSISCHEMA="OFF"),
    "geo.parquet": POINTS.to_crs(UTM).to_parquet,
    "plain.parquet": TABLE.to_parquet,
    "a.xlsx": lambda file: pyogrio.write_dataframe(TABLE, file),
    "titled.ods": titled_sheet,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_sites(tmp_path, name):
    WRITERS[name](tmp_path / name)
    files = set(tmp_path.iterdir())
    sites, notes = read(tmp_path / name)
    assert set(tmp_path.iterdir()) == files
    assert [site.name for site in sites] == TABLE["Name"].tolist()
    found = [(s.lat, s.lon, s.height_m, s.azimuth_deg, s.tilt_deg) for s in sites]
    np.testing.assert_allclose(found, TABLE.drop(columns="Name"), rtol=0, atol=1e-7)
    assert "heights above the ground from 'HEIGHT' in metres" in notes
    assert "did not use" not in notes


@pytest.mark.parametrize(
    ("cells", "height_m"),
    [
        ({"Antenna Height (m)": "25,5"}, 25.5),
        ({"height_ft": "100"}, 30.48),
        ({"ANTHEIGHTFT": "100"}, 30.48),
        ({"Height AGL [feet]": "100"}, 30.48),
        ({"Altitude above ground": "12"}, 12),
        ({"height": "100 ft"}, 30.48),
        ({"Height (')": "100"}, 30.48),
        ({"height": "100", "height unit": "Feet"}, 30.48),
        ({"tower_height": "40", "height": "35", "antennaHeight": "30"}, 30),
        ({"elevation": "310", "agl": "20"}, 20),
    ],
)
def test_heights_are_metres_above_the_ground(one, cells, height_m):
    assert one(cells)[0].height_m == pytest.approx(height_m)


@pytest.mark.parametrize(
    "head",
    [
        "altitude",
        "Elevation (m)",
        "height (m AMSL)",
        "z",
        "H",
        "Site Height",
        "building_height",
        "height_cm",
    ],
)
def test_what_is_not_surely_a_height_above_the_ground_is_named_and_not_used(one, head):
    site, notes = one({head: "120"})
    assert site.height_m is None
    assert f"did not use {head!r}" in notes
    assert "1 site (line 2) with no height, so layout.sites.height_m (6 m) is used" in notes


def test_a_last_column_may_lack_a_head(from_text):
    assert from_text("lat,lon,height,\n10.5,20.5,9,to be checked")[0][0].height_m == 9


@pytest.mark.parametrize("units", ["deg,deg,ft", ",,ft AGL", ",,feet above ground"])
def test_a_row_of_units_under_the_header_counts(from_text, units):
    (site,), notes = from_text(f"Masts\nlat,lon,height\n{units}\n10.5,20.5,100\n")
    assert site.height_m == pytest.approx(30.48)
    assert "in feet" in notes


@pytest.mark.parametrize(
    ("cells", "azimuth_deg", "tilt_deg"),
    [
        ({"AZIMUTH (°)": "120°", "Downtilt": "4"}, 120, 4),
        ({"bearing": "SW", "Mechanical Tilt": "2", "Electrical Tilt": "4,5"}, 225, 6.5),
        ({"Azimut": "0", "M-Tilt": "", "E_TILT": "3"}, 0, 3),
        ({"az_deg": "omni", "mtilt": "2", "etilt": "3", "total tilt": "5"}, None, 5),
        ({"azimuth_rad": "1.57", "uptilt": "3", "azimuth beamwidth": "65"}, None, None),
    ],
)
def test_directions(one, cells, azimuth_deg, tilt_deg):
    site, _ = one(cells)
    assert (site.azimuth_deg, site.tilt_deg) == (azimuth_deg, tilt_deg)


def test_a_tilt_that_may_be_in_tenths_of_a_degree_is_noted(one):
    assert "a tilt of 20 degrees or more" in one({"M-Tilt": "2", "E-Tilt": "60"})[1]


def test_a_datasets_own_table_keeps_its_conventions(one):
    site, _ = one({"z_m": "6", "boresight_deg": "-90", "tilt_deg": "3"})
    assert (site.height_m, site.boresight_deg, site.azimuth_deg) == (6, -90, None)


def test_the_user_names_columns_and_the_unit(one):
    cells = {"RC": "100", "height": "5", "direction": "uplink", "a": "1", "b": "2"}
    columns = {"height": "rc", "azimuth": "", "tilt": ["a", "b"]}
    site, _ = one(cells, columns=columns, height_unit="ft")
    assert (site.height_m, site.azimuth_deg, site.tilt_deg) == (pytest.approx(30.48), None, 3)


def test_an_antennas_model_is_no_name_and_both_parts_of_a_tilt_count(one):
    site, _ = one({"antenna": "PANEL-65", "BTS_ID": "north_1", "tiltEle": "6", "tiltMec": "1"})
    assert (site.name, site.tilt_deg) == ("north_1", 7)


def test_an_elevation_angle_is_negated_once_named(one):
    cells = {"SITE_ELEV": "80", "TX_ANT_HT": "25", "TX_ANT_ELEV_ANGLE": "-6"}
    site, notes = one(cells)
    assert (site.height_m, site.tilt_deg) == (25, None)
    assert "did not use 'SITE_ELEV', 'TX_ANT_ELEV_ANGLE'" in notes
    assert "`tilt: -HEAD` negates" in one(cells, columns={"tilt": "TX_ANT_ELEV_ANGLE"})[1]
    for named in ("-TX_ANT_ELEV_ANGLE", -5):
        assert one(cells, columns={"tilt": named})[0].tilt_deg == 6


def test_degrees_minutes_and_seconds_in_columns_of_their_own(from_text):
    heads = [f"LOC_{axis}_{it}" for axis in ("LAT", "LONG") for it in ("DEG", "MIN", "SEC", "DIR")]
    for columns in ({}, {"lat": "LOC_LAT_DEG", "lon": "LOC_LONG_DEG"}):
        (site,), notes = from_text(f"{','.join(heads)}\n10,30,0,N,20,29,59.0,E", columns=columns)
        assert (site.lat, site.lon) == pytest.approx((10.5, 20.5 - 1 / 3600), abs=1e-9)
        assert "did not use" not in notes


def test_a_head_that_a_stray_byte_spoils_is_asked_about(tmp_path):
    (file := tmp_path / "a.csv").write_bytes("lat,lon,Höhe,note\n10.5,20.5,25,".encode() + b"\xe4")
    with pytest.raises(PathskelError, match=r"not understood \('HÃ¶he'\); .* `columns\.height`"):
        read(file)
    assert read(file, columns={"height": 3})[0][0].height_m == 25


def test_sectors_that_share_a_name_get_their_number(from_text):
    sites, _ = from_text("Site ID,Sector,lat,lon\n007,1,10.5,20.5\n007,2,10.5,20.5\nB,1,10.5,20.5")
    assert [site.name for site in sites] == ["007 1", "007 2", "B"]


@pytest.mark.parametrize(
    ("header", "columns"),
    [("x,y", {}), ("Easting,Northing", {}), ("E,N", {"lat": "N", "lon": "E"})],
)
def test_projected_columns_need_their_crs(from_text, header, columns):
    east_m, north_m = Transformer.from_crs(4326, UTM, always_xy=True).transform(20.5, 10.5)
    text = f"{header}\n{east_m},{north_m}\n"
    with pytest.raises(PathskelError, match="is not in degrees; set `crs`"):
        from_text(text, columns=columns)
    (site,), _ = from_text(text, crs=UTM, columns=columns)
    assert (site.lat, site.lon) == pytest.approx((10.5, 20.5), abs=1e-8)


def test_heights_beside_positions_in_feet_need_their_unit(tmp_path):
    POINTS.to_crs("+proj=utm +zone=34 +datum=WGS84 +units=us-ft").to_file(tmp_path / "a.shp")
    with pytest.raises(PathskelError, match=r"'HEIGHT' may be in feet.*`height_unit`"):
        read(tmp_path / "a.shp")
    assert read(tmp_path / "a.shp", height_unit="ft")[0][1].height_m == pytest.approx(48 * 0.3048)
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(PathskelError, match=r"the Shapefile lacks its \.dbf"):
        read(tmp_path / "a.shp")


def test_kml_folders_are_one_list_and_only_a_relative_z_is_a_height(from_text):
    def folder(mode):
        point = f"<altitudeMode>{mode}</altitudeMode><coordinates>20.5,10.5,30</coordinates>"
        return f"<Folder><name>{mode}</name><Placemark><Point>{point}</Point></Placemark></Folder>"

    folders = folder("relativeToGround") + folder("absolute")
    text = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'
    sites, notes = from_text(text, "a.kml")
    assert [site.height_m for site in sites] == [30, None]
    assert "did not use 'altitude (z)'" in notes


def test_a_layer_is_chosen_by_its_points_or_asked_for(tmp_path):
    file = tmp_path / "a.gpkg"
    POINTS.set_geometry(POINTS.to_crs(UTM).buffer(9)).to_file(file, layer="cells")
    POINTS.to_file(file, layer="built")
    assert "the points of layer 'built'" in read(file)[1]
    POINTS[:1].to_file(file, layer="planned")
    with pytest.raises(PathskelError, match="set `layer` to one of built, planned"):
        read(file)
    assert len(read(file, layer="planned")[0]) == 1


def test_the_sheet_with_positions_is_chosen_among_others(tmp_path):
    file = tmp_path / "a.ods"
    pyogrio.write_dataframe(pd.DataFrame({"year": [2024], "masts": [2]}), file)
    pyogrio.write_dataframe(TABLE, file, layer="masts", append=True)
    assert "from 'lat' and 'lon' of layer 'masts'" in read(file)[1]


def test_features_that_are_not_points_are_counted(tmp_path):
    shapes = [None, shapely.Point(20.5, 10.5), shapely.box(20, 10, 21, 11), shapely.MultiPoint()]
    gpd.GeoDataFrame(geometry=shapes, crs=4326).to_file(tmp_path / "a.geojson")
    sites, notes = read(tmp_path / "a.geojson")
    assert len(sites) == 1
    assert "3 without a point or a position (feature 1, feature 3, feature 4)" in notes


@pytest.mark.parametrize("seed", range(5))
def test_every_row_is_a_site_or_is_counted(from_text, seed):
    rng = np.random.default_rng(seed)
    xy_m = rng.uniform(-250, 250, (40, 2))
    table = pd.DataFrame(FRAME.to_lat_lon(xy_m), columns=["Latitude", "LONGITUDE"])
    table = table.assign(cell_id=range(40), azimuth=rng.uniform(0, 360, 40).round(1))
    table.loc[:2, "Latitude"] = np.nan
    inside = (np.abs(xy_m).max(axis=1) <= 150) & table["Latitude"].notna()
    table = table[rng.permutation(table.columns)]
    sites, notes = from_text(table.to_csv(index=False, sep=str(rng.choice(list(",;\t|")))))
    assert [int(site.name) for site in sites] == table["cell_id"][inside].tolist()
    assert [site.azimuth_deg for site in sites] == table["azimuth"][inside].tolist()
    assert f"left out {37 - inside.sum()} outside the window and its margin" in notes
    assert "left out 3 without a point or a position (line 2, line 3, line 4)" in notes


@pytest.mark.parametrize(
    ("text", "params", "message"),
    [
        ("lat,lon\n10.5,20.5\n20.5,10.5", {}, "line 3: latitude and longitude are swapped"),
        ("lat,lon\n11,20.5\n10.51,20.5", {}, "no site is in the mapped area: .* 957 m outside"),
        ("lat,lon,name,height\n10.5,20.5,Main St, 12,25", {}, "line 2: more cells than columns"),
        ("", {}, "the file is empty"),
        ("lat,lon\n", {}, "no line has a position"),
        ("name,height\na,3", {}, "no latitude and longitude columns"),
        ("tx_lat,tx_lon,rx_lat,rx_lon\n1,2,3,4", {}, "could each be the position; name one"),
        ("lat,lon,height\n10.5,20.5,tall", {}, "line 2: 'height': 'tall' is not a number"),
        ("lat,lon,height\n10.5,20.5,0", {}, "line 2: 'height': 0 is not from 0.1 to 1000 m"),
        ("lat,lon,height,unit\n10.5,20.5,600,cm", {}, "the unit 'cm' is not m or ft"),
        ("lat,lon,height,unit\n10.5,20.5,9,ft\n10.5,20.5,9,", {}, "line 3: .* set `height_unit`"),
        ("All heights in feet\nlat,lon,height\n10.5,20.5,90", {}, "'height' may be in feet"),
        ("lat,lon,h_cm\n10.5,20.5,600", {"columns": {"height": 3}}, "'h_cm' is not in metres"),
        ("lat,lon,az_rad\n10.5,20.5,3", {"columns": {"azimuth": 3}}, "'az_rad' is not in"),
        ('lat,lon,height ft\n10.5,20.5,"1,250"', {}, "line 2: .* could be 1250 or 1.25"),
        ("lat,lon,height_m,height_ft\n10.5,20.5,3,9", {}, "could each .* `columns.height`"),
        ("lat,lon,tilt,etilt\n10.5,20.5,3,2", {}, "may or may not include .* `columns.tilt`"),
        ("lat,lon,azimuth\n10.5,20.5,999", {}, "999 is not from -360 to 360 degrees"),
        ("lat,lon,azimuth\n10.5,20.5,0/120/240", {}, "several azimuths; give each sector a row"),
        ("lat,lon,height_m\n10.5,20.5,9", {"height_unit": "ft"}, "'height_m' is not in ft"),
        ("lat,lon\n10.5,20.5", {"columns": {"tilt": "t"}}, "no column 't'; set `columns.tilt`"),
        ("lat,lon\n10.5,20.5", {"crs": "utm"}, "'utm' is not a known CRS"),
        ('{"type": "Feature",', {"name": "a.geojson"}, "truncated or damaged"),
        ("PK\x03\x04", {"name": "a.zip"}, "truncated or damaged"),
        ("PAR1", {"name": "a.parquet"}, "truncated or damaged"),
    ],
)
def test_a_fault_is_one_line_with_its_cause(from_text, text, params, message):
    with pytest.raises(PathskelError, match=f"^here: [^\n]*{message}[^\n]*$"):
        from_text(text, **params)
