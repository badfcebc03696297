"""Our channel matrices beside those of Sionna's own solver and arrays, in the same scene."""

import numpy as np
import pytest
from osm_maps import CAPE_TOWN, town

from pathskel.dataset import AntennaArray, AntennaElement, load
from pathskel.pipeline import build_dataset
from pathskel.raytrace import Tracer

OFFSETS_HZ = [0.0, -120e6, 48e6]
XYZ = ["x_m", "y_m", "z_m"]
# Single precision places a wall to some 10 µm, which is 0.01 rad of a 28 GHz carrier.
TOLERANCE = 0.03


def sionna_channels(
    dataset, positions_m, orientations_deg, shapes, pattern="iso", polarisations="VV"
):
    """The first position and orientation are the site's, and the others the points'."""
    from pathskel.raytrace.sionna.scene import load_scene, rt

    scene = load_scene(dataset.folder.parent / "scene", dataset.frequency_hz)
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=rows, num_cols=columns, pattern=pattern, polarization=polarisation)
        for (rows, columns), polarisation in zip(shapes, polarisations, strict=True)
    )
    for index, angles in enumerate(np.radians(orientations_deg)):
        kind = rt.Receiver if index else rt.Transmitter
        scene.add(kind(f"end-{index}", positions_m[index].tolist(), orientation=angles.tolist()))
    trace = dataset.manifest["trace"]
    paths = rt.PathSolver()(
        scene,
        max_depth=trace["max_depth"],
        diffraction=trace["diffraction"],
        samples_per_src=100_000,
    )
    response = paths.cfr(OFFSETS_HZ, normalize_delays=False, out_type="numpy")
    power = sum(part.numpy()[:, 0, 0, 0] ** 2 for part in paths.a)
    counts = (power > 10 ** (trace["gain_floor_db"] / 10)).sum(axis=1)
    return response[:, :, 0, :, 0].transpose(0, 3, 1, 2), counts


def errors(ours, theirs):
    difference, size = (
        np.linalg.norm(it.reshape(len(it), -1), axis=1) for it in (ours - theirs, ours)
    )
    return difference / size


def positions_of(site, points):
    return np.vstack([site[XYZ], points[XYZ]]).astype(float)


@pytest.mark.parametrize(
    ("site_id", "tx_shape", "rx_shape"),
    [(0, (1, 8), (1, 8)), (1, (8, 8), (2, 3))],
    ids=["8 by 8 channel", "8 by 8 array"],
)
def test_channels_match_sionnas(small_city, site_id, tx_shape, rx_shape):
    city = small_city("dataset")
    dataset = load(city.data("dataset"))
    # Sionna keeps every path, so the links are those of which the floor and the limit cut little.
    links = dataset.read("links", sites=site_id).query("num_paths < 25 and total_gain_db > -115")
    points = links.groupby("los").sample(12, random_state=1).merge(dataset.points)
    headings_deg = np.linspace(-170, 170, len(points))

    ours = dataset.channels(
        site_id,
        points["point_id"],
        tx=AntennaArray.upa(*tx_shape),
        rx=AntennaArray.upa(*rx_shape),
        rx_azimuth_deg=headings_deg,
        subcarriers_hz=OFFSETS_HZ,
    )
    site = dataset.sites.iloc[site_id]
    orientations_deg = [(azimuth, 0, 0) for azimuth in (site["boresight_deg"], *headings_deg)]
    theirs, counts = sionna_channels(
        dataset, positions_of(site, points), orientations_deg, (tx_shape, rx_shape)
    )
    # Stock Sionna returns some paths twice and misses others, which no array model can match.
    comparable = counts == points["num_paths"]
    assert comparable.sum() >= 8
    assert set(points["los"][comparable]) == {False, True}
    assert errors(ours, theirs)[comparable].max() < TOLERANCE


@pytest.fixture(scope="module")
def polarised(tmp_path_factory):
    folder = tmp_path_factory.mktemp("polarised")
    site = {
        "lat": CAPE_TOWN[0],
        "lon": CAPE_TOWN[1],
        "height_m": 8,
        "azimuth_deg": 70,
        "tilt_deg": 12,
    }
    layout = {
        "grid_spacing_m": 7,
        "routes": {"train": 1, "test": 1},
        "sites": {"count": 0, "placed": [site]},
    }
    return build_dataset(
        folder / "out",
        map_file=town().write(folder / "town.osm"),
        center=CAPE_TOWN,
        size_m=100,
        params={"layout": layout, "trace": {"max_depth": 2, "polarisation": "both"}},
    )


@pytest.mark.parametrize(
    ("source", "polarisations"), [("dataset", ("cross", "VH")), ("tracer", ("VH", "cross"))]
)
def test_tilted_and_rolled_polarised_panels_match_sionnas(polarised, source, polarisations):
    site = polarised.sites.iloc[0]
    links = polarised.read("links", sites=0).query("los")
    points = links.sample(20, random_state=1).merge(polarised.points)
    rx_deg = np.random.default_rng(1).uniform(-180, 180, (len(points), 3))
    shapes = (4, 2), (2, 3)
    tx, rx = (
        AntennaArray.upa(*shape, element=AntennaElement(polarisation=slants))
        for shape, slants in zip(shapes, polarisations, strict=True)
    )
    arguments = {"tx": tx, "rx": rx, "tx_roll_deg": 25, "subcarriers_hz": OFFSETS_HZ}
    arguments |= dict(zip(("rx_azimuth_deg", "rx_tilt_deg", "rx_roll_deg"), rx_deg.T, strict=True))
    if source == "dataset":
        ours = polarised.channels(0, points["point_id"], **arguments)
    else:
        tracer = Tracer(polarised.folder.parent / "scene", max_depth=2, polarisation="both")
        paths = tracer.trace(site[XYZ], points[XYZ])
        ours = paths.channels(tx_azimuth_deg=site["boresight_deg"], tx_tilt_deg=12, **arguments)

    orientations_deg = [(site["boresight_deg"], 12, 25), *rx_deg]
    theirs, counts = sionna_channels(
        polarised, positions_of(site, points), orientations_deg, shapes, "tr38901", polarisations
    )
    comparable = counts == points["num_paths"]
    assert comparable.sum() >= 8
    assert errors(ours, theirs)[comparable].max() < TOLERANCE
