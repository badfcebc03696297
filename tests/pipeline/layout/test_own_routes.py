"""From a file to route points, on a crossroads between four blocks in a window of 100 m."""

import gzip
import json
import re
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely
from pydantic import ValidationError
from towns import CRS, lat_lon, prisms, ways

from pathskel.common.errors import PathskelError
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.layout import own_routes as module
from pathskel.pipeline.layout.network import open_space_network
from pathskel.pipeline.layout.outdoors import Outdoors
from pathskel.pipeline.layout.sampler import RouteSampler
from pathskel.pipeline.params.layout import UserRoute
from pathskel.pipeline.workspace.city import City

FRAME = Frame(CRS)
STREETS = ways([(-120, 0), (120, 0)], [(0, -120), (0, 120)])


@cache
def crossroads(bridge_m=None):
    blocks = prisms(*(shapely.box(x, y, x + 110, y + 110) for x in (-120, 10) for y in (-120, 10)))
    if bridge_m is not None:
        bridge = prisms(shapely.box(20, -10, 24, 10), min_height_m=bridge_m, height_m=12.0)
        blocks = pd.concat([blocks, bridge], ignore_index=True)
    outdoors = Outdoors.around(blocks, 100)
    return RouteSampler(open_space_network(outdoors), outdoors, 1.0)  # as where streets are few


@pytest.fixture
def run(tmp_path):
    def on_content(content, bridge_m=None, streets=STREETS, **keys):
        (tmp_path / "routes").mkdir(exist_ok=True)
        content = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "routes" / "log.dat").write_bytes(content)
        user = SimpleNamespace(user=[UserRoute(file="log.dat", **keys)])
        city = City(tmp_path, "town", SimpleNamespace(layout=SimpleNamespace(routes=user)))
        if keys.get("follow_streets"):
            city.data("map").mkdir(parents=True)
            streets.to_parquet(city.data("map") / "streets.parquet")
        notes = []
        routes = dict(module.own_routes(city, crossroads(bridge_m), FRAME, notes))
        return routes, "\n".join(notes)

    return on_content


def east(step_m=10, y_m=0, reach_m=40):
    return [(x_m, y_m) for x_m in range(-reach_m, reach_m + 1, step_m)]


def lines(template, points_m, **more):
    """The template for each position, with `lat`, `lon`, its number `i` and `more` filled in."""
    return [
        template.format(i=i, lat=lat, lon=lon, **{key: values[i] for key, values in more.items()})
        + "\n"
        for i, (lat, lon) in enumerate(lat_lon(points_m).tolist())
    ]


def table(header, template, points_m, **more):
    return "".join([f"{header}\n", *lines(template, points_m, **more)])


def timed(points_m, times):
    return table("time,lat,lon", "{t},{lat},{lon}", points_m, t=times)


def untimed(points_m):
    return table("lat,lon", "{lat},{lon}", points_m)


def in_turn(*rows):
    return "".join(row for step in zip(*rows, strict=True) for row in step)


def gpx(*segments):
    points = ("".join(lines('<trkpt lat="{lat}" lon="{lon}"/>', part)) for part in segments)
    return f"<gpx><trk><trkseg>{'</trkseg><trkseg>'.join(points)}</trkseg></trk></gpx>"


def fcd(**travellers):
    rows = [
        lines(f'<vehicle id="{name}" x="{{lon}}" y="{{lat}}"/>', way)
        for name, way in travellers.items()
    ]
    steps = (
        f'<timestep time="{time}">{"".join(step)}</timestep>'
        for time, step in enumerate(zip(*rows, strict=True))
    )
    return f"<fcd-export>{''.join(steps)}</fcd-export>"


def drawn(points_m):
    return json.dumps({"type": "LineString", "coordinates": lat_lon(points_m)[:, ::-1].tolist()})


def assert_routes(routes, *expected_m):
    assert len(routes) == len(expected_m)
    for points_m, wanted_m in zip(routes.values(), expected_m, strict=True):
        np.testing.assert_allclose(points_m, wanted_m, atol=2e-3)


NORTH_SIDE, SOUTH_SIDE = east(1, 3), east(1, -3)
KML = "<kml><Placemark><LineString><coordinates>{}</coordinates></LineString></Placemark></kml>"


@pytest.mark.parametrize(
    "content",
    [
        table(
            "Time,Rx Latitude (deg),Rx Longitude (deg),Level",
            "09:00:0{i},{lat},{lon},-80",
            east(40),
        ),
        fcd(carA=east(40)),
        gzip.compress(fcd(carA=east()).encode()),
        KML.format("".join(lines("{lon},{lat},0", east(40)))),
        table("id,run,lat,lon", "{i},{i},{lat},{lon}", east()),
        table("time,id,CellID,lat,lon", "{i},{c},{c},{lat},{lon}", east(), c="777887788"),
        table("name,track,lat,lon", "{c},9{c},{lat},{lon}", east(), c="111112222"),
        timed(east(1), [f"2031.03.01_09.00.0{i // 10}" for i in range(81)]),
        timed(east(), [f"2031-03-0{day}" for day in range(1, 10)]),
        timed(east(), [f"{'23:59:5' if i < 10 else '00:00:0'}{i % 10}" for i in range(6, 15)]),
        timed([(-40, 0), *[(0, 0)] * 99, (40, 0)], range(101)),
        untimed([*east(1)[:20], (40, 0)]),
        gpx(east()[:4], east()[4:]),
        table("name,lat,lon", "{n},{lat},{lon}", [*east()[:4], (40, 0)], n=["A", "", "", "", "B"]),
    ],
    ids=range(14),
)
def test_one_walk_of_80_m_needs_no_note(run, content):
    routes, notes = run(content)
    assert_routes(routes, east(1))
    assert not notes


@pytest.mark.parametrize(
    ("header", "template", "names"),
    [
        ("run_num,latitude,longitude", "{n},{{lat}},{{lon}}", ["run 1", "run 2"]),
        ("device,Trip ID,lat,lon", "Pixel,t{n},{{lat}},{{lon}}", ["t1", "t2"]),
        ("seq_index,lat,lon", "{n},{{lat}},{{lon}}", ["seq 1", "seq 2"]),
        ("id,lat,lon", "w{n},{{lat}},{{lon}}", ["w1", "w2"]),
        ("time,lat,lon", "{{i}},{{lat}},{{lon}}", ["log part 1", "log part 2"]),
        ("time,lat,lon", "1{n}:00:0{{i}},{{lat}},{{lon}}", ["log part 1", "log part 2"]),
    ],
)
def test_runs_one_after_another_are_separate_routes(run, header, template, names):
    rows = lines(template.format(n=1), east(40, 3)) + lines(template.format(n=2), east(40, -3))
    routes, notes = run("".join([f"{header}\n", *rows]))
    assert_routes(routes, NORTH_SIDE, SOUTH_SIDE)
    assert list(routes) == names
    assert notes.startswith("log.dat: ")


def two_cars(header, step_m=10):
    first = lines("{i};carA;{lon};{lat}", east(step_m, 3))
    return f"{header}\n" + in_turn(first, lines("{i};carB;{lon};{lat}", east(step_m, -3)[::-1]))


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (two_cars("time;id;x;y"), {}),
        (two_cars("timestep_time;vehicle_id;vehicle_x;vehicle_y", 40), {}),
        (two_cars("Takt;Wagen;Ost;Nord"), {"route_column": "wagen", "lat_column": "Nord"}),
        (fcd(carA=east(10, 3), carB=east(10, -3)[::-1]), {}),
    ],
    ids=range(4),
)
def test_vehicles_that_take_turns_are_separate_routes(run, content, keys):
    routes, _ = run(
        content, **keys, **({"lon_column": "Ost", "time_column": "Takt"} if keys else {})
    )
    assert_routes(routes, NORTH_SIDE, SOUTH_SIDE[::-1])
    assert list(routes) == ["carA", "carB"]


def test_of_many_vehicles_those_in_the_window_are_kept_with_one_note(run, monkeypatch):
    far = {f"far{n}": [(500, n), (900, n), (500, n + 9)] for n in range(200)}
    content = fcd(**far, bus1=east(40, 3), bus2=east(40, -3), parked=[(0, 0)] * 3)
    routes, notes = run(content)
    assert_routes(routes, NORTH_SIDE, SOUTH_SIDE)
    assert notes.splitlines() == [
        "log.dat: left out 200 routes outside the window (far0, far1, far2, ...).",
        "log.dat: left out 1 route shorter than layout.routes.spacing_m (parked).",
    ]
    assert list(run(content, only="bus2")[0]) == ["bus2"]
    assert list(run(content, only=["bus*"], name="line")[0]) == ["line 1", "line 2"]
    with pytest.raises(PathskelError, match=r"no route is named '7'; list .*\(far0, "):
        run(content, only=7)
    monkeypatch.setattr(module, "_MAX_POINTS_PER_FILE", 100)
    with pytest.raises(PathskelError, match="160 points, over the limit of 100; choose some"):
        run(content)


@pytest.mark.parametrize("content", [gpx(east(20, 0, 100)), drawn([(-900, 0), (900, 0)])], ids="ab")
def test_a_track_is_clipped_to_the_window(run, content):
    routes, notes = run(content)
    assert_routes(routes, east(1, 0, 50)[:100])
    assert np.abs(routes["log"]).max() < 50
    assert notes == "log.dat: clipped 1 route to the window (log)."


def test_a_track_that_leaves_and_returns_is_not_joined_across_the_block(run):
    routes, notes = run(gpx([(20, 0), (70, 0), (70, 70), (0, 70), (0, 20.5)]))
    assert_routes(routes, [(x, 0) for x in range(20, 50)], [(0, y) for y in range(50, 20, -1)])
    assert "split 1 route into parts" in notes


@pytest.mark.parametrize("lost", [",", "NaN,NaN", "0,0", "N/A,N/A", "-1,-1", "999,999", "-33.45,"])
def test_a_row_without_a_fix_is_skipped_with_a_note(run, lost):
    first, *rest = lines("{t},{lat},{lon}", east(40), t=[0, 2, 3])
    routes, notes = run("".join(["time,lat,lon\n", first, f"1,{lost}\n", *rest]))
    assert_routes(routes, east(1))
    assert notes == "log.dat: skipped 1 row without a fix (line 3)."


@pytest.mark.parametrize("order", [range(8, -1, -1), np.random.default_rng(0).permutation(9)])
def test_rows_are_put_in_the_order_of_time(run, order):
    routes, notes = run(timed([east()[i] for i in order], order))
    assert_routes(routes, east(1))
    assert "sorted the rows" in notes


def test_a_clock_that_is_set_back_does_not_shuffle_the_rows(run):
    routes, notes = run(timed(east(), [5, 6, 7, 8, 9, 1, 2, 3, 4]))
    assert_routes(routes, east(1))
    assert "kept the file's order" in notes


def test_a_placeholder_for_a_date_does_not_stop_the_reading(run):
    times = ["0001-01-01 00:00:00", *(f"2031-03-01 09:00:0{i}" for i in range(8))]
    assert_routes(run(timed(east(), times))[0], east(1))


def test_standing_still_adds_no_length(run):
    wander_m = np.random.default_rng(0).normal(0, 0.5, (200, 2)).tolist()
    routes, notes = run(untimed([*east(2)[:20], *wander_m, *east(2)[21:]]))
    assert len(routes["log"]) == pytest.approx(81, abs=2)
    assert "wandering at 1 standstill" in notes


def test_noise_that_adds_length_is_noted_and_a_way_back_is_not(run):
    assert not run(untimed(east(10, 3) + east(10, -3)[::-1]))[1]
    noisy_m = east(2) + np.random.default_rng(0).normal(0, 2, (41, 2))
    assert re.search(
        r"noise adds length .* is 1\d\d m long, but 8\d m if", run(untimed(noisy_m))[1]
    )


@pytest.mark.parametrize("times", [[*range(41), *range(60, 101)], range(0, 8200, 100)], ids="ab")
def test_the_way_back_between_runs_is_a_gap_though_there_was_time_for_it(run, times):
    routes, notes = run(timed(east(2, 3) + east(2, -3), times))
    assert_routes(routes, NORTH_SIDE, SOUTH_SIDE)
    assert "1 gap in the recording" in notes


def test_a_log_with_a_fix_in_every_eighth_row_has_no_gaps(run):
    rows = lines("{lat},{lon},-80" + "\n,,-80" * 7, [(x, 0) for x in (-40, -30, -20, 20, 30, 40)])
    assert_routes(run("".join(["lat,lon,rsrp\n", *rows]))[0], east(1))


def test_segments_far_apart_are_not_joined_unless_asked(run):
    content = gpx(east(10, 3), east(10, -3))
    routes, notes = run(content)
    assert_routes(routes, NORTH_SIDE, SOUTH_SIDE)
    assert "1 gap in the recording" in notes
    assert len(run(content, jumps="join")[0]["log"]) == 241


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (timed(east(2, 3) + east(2, -3), range(82)), "line 43: a jump of 80 m in 1 s from line 42"),
        (untimed(east(10, 3) + east(10, -3)), "line 11: a jump of 80 m from line 10 .* route_col"),
        (timed([(-40, 0), (0, 300), (40, 0)], range(3)), "line 3: a jump of 303 m in 1 s"),
        (untimed([*east()[:4], (0, 11_000), *east()[5:]]), "line 6: a jump of 11,000 m"),
        (two_cars("time;Wagen;x;y"), "line 3: a jump of 80 m in 0 s from line 2 begins a zigzag"),
        (timed(east(40, 3) + east(40, -3), range(6)), "line 5: a jump of 80 m in 1 s"),
        (
            timed([(x, y) for x, _ in east() for y in (3, -3)], [i // 2 for i in range(18)]),
            "line 3: a jump of 6 m in 0 s from line 2 begins a zigzag",
        ),
        (
            untimed([(x, 3 - 6 * (x % 2)) for x in range(-40, 40)]),
            "line 3: a jump of 6 m from line 2 begins a zigzag",
        ),
        (gpx(east(10, 200)), "no route enters the window: .* lies 15[01] m outside"),
        (table("lon,lat", "{lat},{lon}", east()), "latitude and longitude are swapped"),
        (untimed([(0, 0)] * 3), "no route has two positions 1 m apart"),
        (re.sub(r'([xy])="[^"]*"', r'\1="5.1"', fcd(a=east())), "with --fcd-output.geo"),
        (fcd(a=east(), b=east(10, 12)), r"route 'b': the route meets building way/2"),
    ],
    ids=range(13),
)
def test_what_cannot_be_a_route_gets_a_cause_and_a_remedy(run, content, message):
    with pytest.raises(PathskelError, match=rf"^routes/log\.dat \(layout.*\[0\]\).*{message}"):
        run(content)


@pytest.mark.parametrize("seed", range(6))
def test_an_ordinary_drive_has_no_jump_and_no_gap(run, seed):
    """It speeds up and waits; its receiver errs by 0.3 m, and its clock may tick too slowly."""
    rng, rate_hz = np.random.default_rng(seed), 1 + seed % 3
    speeds_m_s = np.clip(rng.normal(0.1, 2 / rate_hz, 400).cumsum() % 30 - 5, 0, 20)
    x_m = (speeds_m_s / rate_hz).cumsum()
    points_m = np.column_stack([x_m - x_m[200], 0 * x_m]) + rng.normal(0, 0.3, (400, 2))
    routes, _ = run(timed(points_m, np.arange(400) // rate_hz))
    assert len(routes["log"]) == pytest.approx(np.ptp((x_m - x_m[200]).clip(-50, 50)), rel=0.1)


def test_a_jump_may_end_one_route_and_begin_another(run):
    routes, notes = run(untimed(east(10, 3) + east(10, -3)), jumps="split")
    assert_routes(routes, NORTH_SIDE, SOUTH_SIDE)
    assert notes == "log.dat: began a new part after 1 jump (line 11)."


def test_long_legs_and_laps_that_someone_drew_are_no_jumps(run):
    assert len(run(drawn(east(2, 3) + east(2, -3)))[0]["log"]) == 241
    assert len(run(untimed([(-40, 0), (40, 0)] * 4))[0]["log"]) == 561


@pytest.mark.parametrize("follow_streets", [False, True])
def test_people_walk_under_a_bridge(run, follow_streets):
    routes, notes = run(untimed(east(20)), bridge_m=8.0, follow_streets=follow_streets)
    assert_routes(routes, east(1))
    assert not notes


def test_a_map_without_streets_is_crossed_in_the_open_with_a_note(run):
    routes, notes = run(untimed(east(80)), streets=STREETS[:0], follow_streets=True)
    assert len(routes["log"]) == pytest.approx(81, abs=3)
    assert "the map has no streets to follow" in notes


def test_following_the_streets_says_where_it_falls_short(run):
    routes, notes = run(untimed(east(20)), bridge_m=0.0, follow_streets=True)
    assert len(routes["log"]) == 60
    assert "59 m long where straight lines give 80 m, starts 0 m and ends 21 m from" in notes


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"file": "a", "lat_column": "b"}, "lat_column and lon_column go together"),
        ({"waypoints": [[1, 2], [3, 4]], "only": "a"}, "only describes a file"),
    ],
)
def test_keys_that_would_have_no_effect_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        UserRoute(**keys)


@pytest.mark.parametrize("seed", range(5))
def test_the_lines_that_were_used_give_the_same_points_to_the_last_bit(run, tmp_path, seed):
    rng, used = np.random.default_rng(seed), {}
    lap_m = np.column_stack([np.linspace(-70, 70, 15), np.zeros(15)])
    laps_m = np.concatenate([lap_m[::way] for way in (1, -1) * 10]) + rng.uniform(-2, 2, (300, 2))
    rows = "".join(f"{lat},{lon}\n" for lat, lon in FRAME.to_lat_lon(laps_m))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "own_routes", partial(module.own_routes, used=used))
        first, _ = run(f"lat,lon\n{rows}", name="2024-05-01  10:00", jumps="join")
    (features,) = used.values()
    again, _ = run(json.dumps({"type": "FeatureCollection", "features": features}), jumps="join")
    assert len(first) == 20
    assert [(k, v.tolist()) for k, v in again.items()] == [
        (k, v.tolist()) for k, v in first.items()
    ]
