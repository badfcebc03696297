"""A site gets its tilt when the city is laid out, and every reader takes that."""

import numpy as np
import pytest
from realisations import policy_of

from pathskel.analysis import Update, evaluate
from pathskel.dataset import AntennaArray
from pathskel.pipeline import build_dataset

pytestmark = pytest.mark.slow

SITES = "lat,lon,height,tilt\n" + "".join(f"60.1673,24.9398,60,{tilt}\n" for tilt in ("0", "", "3"))


def test_a_tilt_of_0_stays_and_a_missing_one_is_the_channels_everywhere(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    routes = {"train": 1, "test": 1, "length_m": 10}
    placed = [{"lat": 60.1673, "lon": 24.9398, "height_m": 60}]
    sites = {"file": str(tmp_path / "sites.csv"), "placed": placed}
    params = {
        "map": {"margin_m": 10},
        "layout": {"grid_spacing_m": 10, "routes": routes, "sites": sites},
        "trace": {"max_depth": 1, "polarisation": "both"},
        "channel": {"tx_tilt_deg": 7},
    }
    dataset = build_dataset(tmp_path / "out", city="helsinki", size_m=100, params=params)
    tilts_deg, tracked = [0, 7, 3, 7], set()
    assert dataset.sites["tilt_deg"].tolist() == tilts_deg

    def step(view):
        tracked.update(zip(view.site_id, view.site_tilt_deg, strict=True))
        yield Update(view.skeleton)

    evaluate(type(policy_of(step)), dataset, twin=dataset, profile="realistic")
    assert tracked
    assert tracked <= set(enumerate(tilts_deg))
    points = dataset.read("links", sites=1)["point_id"]
    ends = {"tx": AntennaArray.upa(4, 1), "rx": AntennaArray.ula(1)}
    default, level, tilted = (
        dataset.channels(1, points, **ends, tx_tilt_deg=at) for at in (None, 0, 7)
    )
    assert np.array_equal(default, tilted)
    assert not np.array_equal(default, level)
