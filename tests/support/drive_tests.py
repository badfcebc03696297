"""Made-up drive tests, whose power is worked out from a dataset's paths apart from `compare`."""

import numpy as np


def drive_test(dataset, site_id=0, *, azimuth_deg=90, power_dbm=0.0, noise_db=0.0, seed=1, **names):
    """A sample at each lit grid point, from a level TR 38.901 element with a compass azimuth."""
    paths = dataset.read("paths", sites=site_id)
    aside_deg = (90 - paths["aod_azimuth_deg"].astype(float) - azimuth_deg + 180) % 360 - 180
    down_db = 12 * (aside_deg / 65) ** 2 + 12 * ((paths["aod_zenith_deg"] - 90) / 65) ** 2
    power = 10 ** ((paths["gain_db"] + 8 - np.minimum(down_db, 30)) / 10)
    gain_db = 10 * np.log10(power.groupby(paths["point_id"]).sum()).rename("gain_db")
    points = dataset.points.query("kind == 'grid'").join(gain_db, on="point_id", how="inner")
    noise = np.random.default_rng(seed).normal(0, noise_db, len(points))
    log = points[["lat", "lon"]].assign(rsrp=power_dbm + points["gain_db"] + noise, **names)
    return log.reset_index(drop=True)
