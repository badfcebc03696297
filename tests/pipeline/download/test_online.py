"""Downloads and searches, against a server that enforces the rules of the public ones."""

import json
import random
import socket
from contextlib import suppress
from email.utils import formatdate

import numpy as np
import pytest
import requests
from osm_server import HANG_UP, dispatcher_page, error_page, standing_in

from pathskel.common.errors import PathskelError
from pathskel.pipeline.download import service
from pathskel.pipeline.download.overpass import download_map, find_place
from pathskel.pipeline.geometry.window import Bounds

BOX = Bounds(west=18.41, south=-33.93, east=18.43, north=-33.91)
ELEMENTS = [{"type": "node", "id": 1, "lat": -33.92, "lon": 18.42}]
GOOD = (200, json.dumps({"elements": ELEMENTS}))
PLACE = (200, '[{"lat": "-33.92", "lon": "18.42", "display_name": "Kaapstad"}]')
LIMITED = (429, dispatcher_page("rate_limited"))
BUSY = (504, dispatcher_page("timeout"))


@pytest.fixture
def server(monkeypatch, tmp_path):
    with standing_in(monkeypatch, tmp_path / "cache") as server:
        yield server


def download(server, *answers, box=BOX, url=None):
    server.answers = list(answers)
    assert json.loads(download_map(box, url or server.url))["elements"] == ELEMENTS


def failure(server, *answers, **options):
    with pytest.raises(PathskelError) as error:
        download(server, *answers, **options)
    assert "\n" not in str(error.value)
    return str(error.value)


def gaps_s(server):
    return np.diff(server.times).tolist()


def post(server, after_s, query="[timeout:180];node(1);out;", agent="test"):
    """A client that knows no rules."""
    server.clock.sleep(after_s)
    return requests.post(server.url, data={"data": query}, headers={"User-Agent": agent})


def test_the_server_blocks_a_client_that_asks_within_30_s_of_a_429(server):
    server.answers = [LIMITED, LIMITED, GOOD]
    assert [post(server, s).status_code for s in (0, 30, 29, 3600)] == [429, 429, 403, 403]
    assert server.broken_rules == ["30 s"]


def test_the_server_turns_down_a_fourth_identical_query_within_its_timeout(server):
    server.answers = [BUSY, BUSY, GOOD]
    assert [post(server, 59).status_code for _ in range(3)] == [504, 504, 200]
    fourth = post(server, 59)
    assert (fourth.status_code, "duplicate_query" in fourth.text) == (200, True)
    assert post(server, 0, "[timeout:180];node(2);out;").text == GOOD[1]
    assert post(server, 4).text == GOOD[1]
    assert server.broken_rules == ["duplicate"]


def test_the_server_refuses_a_stock_user_agent(server):
    assert post(server, 0, agent=requests.utils.default_user_agent()).status_code == 406


@pytest.mark.parametrize("ending", ["/api", "/api/", "/api/interpreter"])
def test_the_query_asks_for_buildings_streets_squares_and_trees_with_their_members(server, ending):
    download(server, GOOD, url=server.url + ending)
    box = "(-33.930000,18.410000,-33.910000,18.430000)"  # south, west, north, east
    assert server.requests == [
        f"/api/interpreter data=[out:json][timeout:180];(nwr['building']{box};"
        f"nwr['building:part']{box};nwr['highway']{box};nwr['place'='square']{box};"
        f"nwr['type'='building']{box};nwr['man_made'~'^(storage_tank|silo|gasometer|chimney|"
        f"lighthouse|tower|water_tower|cooling_tower|communications_tower)$']{box};"
        f"nwr['natural'='tree']{box};"
        f"nwr['natural'='tree_row']{box};nwr['natural'='wood']{box};"
        f"nwr['landuse'='forest']{box};);(._;>;);out;"
    ]


@pytest.mark.parametrize(
    "busy", [LIMITED, BUSY, (200, LIMITED[1]), HANG_UP, (200, "{", ("Content-Length", 99))]
)
def test_a_download_succeeds_after_two_busy_answers(server, capsys, busy):
    download(server, busy, busy, GOOD)
    assert (gaps_s(server), server.broken_rules) == ([30, 60], [])
    assert "; waiting 60 s before asking again" in capsys.readouterr().err


@pytest.mark.parametrize("busy", [LIMITED, BUSY], ids=["429", "504"])
def test_a_server_that_stays_busy_is_asked_four_times(server, busy):
    assert f"is busy (HTTP {busy[0]}) after 4 tries" in failure(server, busy)
    assert (gaps_s(server), server.broken_rules) == ([30, 60, 120], [])


@pytest.mark.parametrize(("asked", "waited_s"), [(0, 30), (5, 30), ("soon", 30), (200, 200)])
def test_retry_after_only_lengthens_the_wait(server, asked, waited_s):
    download(server, (429, "", ("Retry-After", asked)), GOOD)
    assert gaps_s(server) == [waited_s]


@pytest.mark.parametrize("as_date", [False, True])
def test_a_long_retry_after_ends_this_run_and_the_next(server, as_date):
    asked = formatdate(server.clock.time() + 3600, usegmt=True) if as_date else 3600
    for _ in range(2):
        assert "for another 60 minutes" in failure(server, (429, "", ("Retry-After", asked)))
    server.clock.sleep(3500)
    download(server, GOOD)
    assert gaps_s(server) == [pytest.approx(3600, abs=30)]


def test_a_new_run_for_another_city_waits_out_the_last_429(server, capsys):
    failure(server, LIMITED)
    server.clock.sleep(10)
    download(server, GOOD, box=BOX._replace(east=18.44))
    assert (gaps_s(server)[-1], server.broken_rules) == (30, [])
    assert "in an earlier run; waiting 20 s" in capsys.readouterr().err


def test_a_run_that_is_stopped_before_it_sees_a_429_delays_the_next(server, monkeypatch):
    def interrupted(*arguments, send=requests.request, **options):
        send(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(requests, "request", interrupted)
        with pytest.raises(KeyboardInterrupt):
            download(server, LIMITED)
    download(server, GOOD)
    assert server.broken_rules == []


def test_only_a_fourth_download_of_one_box_waits(server, capsys):
    for box in (BOX, BOX, BOX, BOX._replace(east=18.44), BOX):
        download(server, GOOD, box=box)
    assert (gaps_s(server), server.broken_rules) == ([0, 0, 0, 210], [])
    assert "this same query three times" in capsys.readouterr().err


def test_other_users_identical_queries_are_waited_out(server):
    download(server, GOOD)
    server.queries *= 3
    download(server, GOOD)
    assert (gaps_s(server), server.broken_rules) == ([0, 210], ["duplicate"])
    assert "(duplicate_query)" in failure(server, (200, dispatcher_page("duplicate_query")))


def test_no_mix_of_answers_and_reruns_breaks_a_rule(server):
    generator = random.Random(0)
    for _ in range(40):
        server.clock.sleep(generator.choice([0, 0, 1, 29, 100]))
        answers = generator.choices([GOOD, LIMITED, BUSY, HANG_UP, (500, "")], k=4)
        with suppress(PathskelError):
            download(server, *answers, box=BOX._replace(east=generator.choice([18.43, 18.44])))
    assert server.broken_rules == []


def test_a_damaged_or_unwritable_cache_stops_no_download(server, tmp_path):
    download(server, GOOD)
    (record,) = tmp_path.glob("cache/**/*.json")
    record.write_text('{"pause_until": "x"')
    download(server, GOOD)
    record.unlink()
    record.mkdir()
    server.clock.sleep(200)
    download(server, LIMITED, LIMITED, LIMITED, GOOD)
    assert server.broken_rules == []


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((200, GOOD[1][:-1] + ', "remark": "runtime error:\\ntimed out"}'), "partial answer"),
        ((200, '{"elements": []}'), "no buildings or streets there"),
        ((200, GOOD[1][:30]), "cut short or not JSON"),
        ((200, ""), "cut short or not JSON"),
        ((200, "[]"), "did not answer with map data"),
        ((403, "<html>no</html>"), "refused the request (HTTP 403)"),
        ((200, error_page("open64: 2 No such\nfile")), "runtime error: open64: 2 No such file"),
        ((400, error_page("Unknown type &quot;nwr&quot;")), 'Unknown type "nwr"'),
        ((200, "\n<!doctype html><p>Sign in to the Wi-Fi"), "answered with a web page"),
    ],
    ids=range(9),
)
def test_a_bad_answer_is_named_and_not_asked_for_again(server, answer, message):
    assert message in failure(server, answer)
    assert len(server.requests) == 1


@pytest.fixture
def dead_port():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        yield unanswered


def resolve(monkeypatch, *lookups):
    """Each look-up of any host gives the next list of loopback addresses; the last one repeats."""
    lookups = list(lookups)

    def getaddrinfo(*_):
        addresses = lookups.pop(0) if len(lookups) > 1 else lookups[0]
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", address) for address in addresses]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)


def test_the_second_address_of_a_host_is_tried_at_once(server, dead_port, monkeypatch):
    resolve(monkeypatch, [dead_port.getsockname(), server.server_address])
    start = server.clock.time()
    download(server, GOOD, url=f"http://localhost:{server.server_port}")
    assert server.times == [start]


def test_a_failed_connection_is_tried_again_and_is_no_repeat(server, dead_port, monkeypatch):
    resolve(monkeypatch, *[[dead_port.getsockname()]] * 3, [server.server_address])
    start = server.clock.time()
    download(server, GOOD)
    assert server.times == [start + 2 + 4 + 8]


@pytest.mark.parametrize(
    ("listens", "message"), [(False, "cannot be reached"), (True, "gave no answer")]
)
def test_offline_the_message_offers_a_file(server, dead_port, monkeypatch, listens, message):
    monkeypatch.setattr(service, "TIMEOUTS_S", (5, 0.05))
    if listens:
        dead_port.listen()
    line = failure(server, url=f"http://127.0.0.1:{dead_port.getsockname()[1]}/secret-key")
    assert message in line
    assert "--file map.osm" in line
    assert "secret-key" not in line


def test_searches_are_a_second_apart(server, capsys):
    server.answers = [PLACE]
    for _ in range(4):
        assert find_place("Kåpstad, ZA", server.url) == ((-33.92, 18.42), "Kaapstad")
    assert server.requests[0] == "/search?format=json&limit=1&dedupe=0&q=Kåpstad, ZA "
    assert (gaps_s(server), capsys.readouterr().err) == ([1, 1, 1], "")


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((200, "[]"), "knows no 'Atlantis'"),
        ((200, '{"error": 1}'), "did not answer with a place"),
        ((200, '[{"lat": "x", "lon": null}]'), "did not answer with a place"),
        ((429, ""), "is busy.*give --center LAT,LON"),
    ],
)
def test_a_failed_search(server, answer, message):
    server.answers = [answer]
    with pytest.raises(PathskelError, match=message):
        find_place("Atlantis", server.url)
    assert server.broken_rules == []
