import numpy as np
import pandas as pd
import pytest
from canyon import SITES_M, SPEED_OF_LIGHT
from hypothesis import given, settings
from hypothesis import strategies as st
from reports import map_data, unpacked

from pathskel.analysis.report.overlays import choose_links, pack


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan)), st.sampled_from([0.05, 1]))
def test_packing_keeps_numbers_to_half_a_step(values, step):
    np.testing.assert_allclose(unpacked(pack(values, step)), values, atol=0.5001 * step, rtol=0)


def test_every_skeleton_is_in_the_page_and_each_ray_is_as_long_as_its_delay(
    reported_canyon, canyon_dataset
):
    data = map_data(reported_canyon.results("report.html").read_text("utf-8"))["skeletons"]
    links = pd.DataFrame(data["links"])
    paths = links.loc[links.index.repeat(links["size"])].assign(**data["paths"])
    order = ["site_id", "point_id", "gain_db"]
    stored = canyon_dataset.skeletons.merge(canyon_dataset.points.query("kind == 'grid'"))
    shown = paths[paths["on_grid"] == 1]
    np.testing.assert_allclose(
        *(it.sort_values(order)[order] for it in (shown, stored)), atol=0.051
    )

    corners = np.column_stack([data["interactions"][axis] for axis in ("x_m", "y_m")])
    bounces = np.split(corners, paths["depth"].cumsum().astype(int)[:-1])
    for path, between in zip(paths.itertuples(), bounces, strict=True):
        line = np.vstack([SITES_M[int(path.site_id)][:2], between, (path.x_m, path.y_m)])
        level_m = np.linalg.norm(np.diff(line, axis=0), axis=1).sum()
        length_m = path.delay_ns * 1e-9 * SPEED_OF_LIGHT
        assert np.hypot(level_m, 6 - 1.5) == pytest.approx(length_m, abs=0.25)


@pytest.mark.parametrize(
    ("most", "stride", "links"), [(10**6, 1, 10**6), (250_000, 1, 250_000), (24_000, 4, 125**2)]
)
def test_a_square_kilometre_loses_weaker_sites_first_and_then_cells(most, stride, links):
    grid_id, site_id = np.divmod(np.arange(10**6), 4)
    choice = choose_links(pd.DataFrame({"grid_id": grid_id, "site_id": site_id}), 500, most)
    assert (choice.stride, len(choice.links)) == (stride, links)
    assert choice.all_sites == choice.links["site_id"].any() == (most == 10**6)
