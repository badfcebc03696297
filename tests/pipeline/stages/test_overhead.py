import json

import pandas as pd
import pytest
from canyon import write_canyon
from workspaces import make_small_workspace, set_params

from pathskel.common.errors import PathskelError
from pathskel.pipeline.stages import overhead
from pathskel.pipeline.workspace.city import open_city


def city_with(root, settings):
    make_small_workspace(root)
    set_params(root, {f"overhead.{key}": value for key, value in settings.items()})
    return open_city(root)


def test_on_a_real_city_the_overhead_falls_as_the_closed_form_says(small_dataset, tmp_path):
    settings = {"sweep_users": [300, 30], "window_s": 15, "loop": {"users": [30], "aging_s": [60]}}
    city = city_with(tmp_path, settings)
    city.data("dataset").parent.mkdir(parents=True)
    city.data("dataset").symlink_to(small_dataset)
    overhead.run(city)

    folder = city.results("overhead")
    users = pd.read_csv(folder / "users.csv")
    assert users.columns[:4].tolist() == [
        "users",
        *(f"requests_per_min_{kind}" for kind in ("mean", "std", "model")),
    ]
    mean = users["requests_per_min_mean"].to_numpy()
    assert mean == pytest.approx(users["requests_per_min_model"], rel=0.1)
    assert mean == pytest.approx(4 * users["requests_per_window_mean"], rel=0.001)
    assert mean[0] > 5 * mean[1]
    assert users["requests_per_min_std"].is_monotonic_decreasing
    tracking = pd.read_csv(folder / "loop.csv").set_index("policy")
    assert tracking.loc["lookahead", "rate_ratio"].between(0.5, 1.05).all()
    summary = json.loads((folder / "summary.json").read_text())
    drawn = {file.name for file in (folder / "figures").iterdir()}
    assert drawn == {f"{f['name']}.{kind}" for f in summary["figures"] for kind in ("pdf", "svg")}


def test_one_user_who_refuses_without_the_loop_gives_the_same_bytes_twice(tmp_path):
    settings = {"users": 1, "sweep_users": [100], "refusal_share": 1, "loop.users": []}
    city = city_with(tmp_path, settings | {"duration_s": 60, "obstacles_per_hectare": 0})
    write_canyon(city.data("dataset"))
    runs = []
    for _ in range(2):
        overhead.run(city)
        runs.append({file.name: file.read_bytes() for file in city.results("").rglob("*.*")})
    assert runs[0] == runs[1]
    assert "loop.csv" not in runs[0]
    assert not pd.read_csv(city.results("overhead") / "users.csv")["normal_list_share"].any()


def test_a_window_longer_than_the_run_is_refused(tmp_path):
    with pytest.raises(PathskelError, match="overhead: window_s is longer than duration_s; lower"):
        city_with(tmp_path, {"window_s": 600})


def test_a_crowd_too_large_is_reported_under_its_key(tmp_path):
    city = city_with(tmp_path, {"sweep_users": [50_000], "duration_s": 3600})
    write_canyon(city.data("dataset"))
    with pytest.raises(PathskelError, match=r"^params.yaml: overhead.sweep_users: 50,000 users"):
        overhead.run(city)
