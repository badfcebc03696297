"""Our channel matrices beside those of Sionna's own solver and arrays, in the same scene."""

import numpy as np
import pytest

from pathskel.dataset import AntennaArray, load

OFFSETS_HZ = [0.0, -120e6, 48e6]


def sionna_channels(city, dataset, site, points, headings_deg, tx_shape, rx_shape):
    from pathskel.raytrace.solvers.sionna_scene import load_scene, rt

    scene = load_scene(city.data("scene"), dataset.frequency_hz)
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=rows, num_cols=columns, pattern="iso", polarization="V")
        for rows, columns in (tx_shape, rx_shape)
    )

    def place(kind, name, row, azimuth_deg):
        position = [float(row[axis]) for axis in ("x_m", "y_m", "z_m")]
        scene.add(kind(name, position, orientation=[float(np.radians(azimuth_deg)), 0.0, 0.0]))

    place(rt.Transmitter, "site", site, site["boresight_deg"])
    for (index, point), heading_deg in zip(points.iterrows(), headings_deg, strict=True):
        place(rt.Receiver, f"point-{index}", point, heading_deg)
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
    ).reshape(len(points), -1)
    site = dataset.sites.iloc[site_id]
    theirs, counts = sionna_channels(city, dataset, site, points, headings_deg, tx_shape, rx_shape)
    error = np.linalg.norm(ours - theirs.reshape(ours.shape), axis=1) / np.linalg.norm(ours, axis=1)
    # Stock Sionna returns some paths twice and misses others, which no array model can match.
    comparable = counts == points["num_paths"]
    assert comparable.sum() >= 8
    assert set(points["los"][comparable]) == {False, True}
    # Single precision places a wall to some 10 µm, which is 0.01 rad of a 28 GHz carrier.
    assert error[comparable].max() < 0.03
