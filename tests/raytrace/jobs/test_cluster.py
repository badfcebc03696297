"""The trace stage on a real scheduler and worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scenes import CROSSROADS, make_scene
from shapely import box
from traces import traced_tables, untraced_copy

from pathskel.common.errors import PathskelError
from pathskel.pipeline.stages import trace
from pathskel.raytrace.fields.interface import TraceSettings
from pathskel.raytrace.jobs import cluster, run
from pathskel.raytrace.jobs.tiles import Endpoints, SharedInputs
from pathskel.raytrace.scene.plan import Prism

pytestmark = pytest.mark.slow

LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.monkeypatch = monkeypatch
        self.processes = []

    def start(self, *command, **environment):
        home = self.folder / f"process{len(self.processes)}"
        home.mkdir(parents=True)
        with (home / "log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *LOOPBACK_ONLY],
                cwd=home,
                env={**os.environ, "DASK_TEMPORARY_DIRECTORY": str(home), **environment},
                stdout=log,
                stderr=log,
            )
        self.processes.append(process)
        return process

    def start_scheduler(self, **environment):
        file = self.folder / "scheduler.json"
        options = ["--port", "0", "--scheduler-file", file]
        self.scheduler = self.start("scheduler", *options, **environment)
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.monkeypatch.setenv("PATHSKEL_SCHEDULER", self.address)

    def start_worker(self, *extra, threads=1, **environment):
        options = ["--no-nanny", "--nthreads", str(threads), "--memory-limit", "0"]
        return self.start("worker", self.address, *options, *extra, **environment)

    def wait_for_workers(self, count):
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=300)


@pytest.fixture
def dask(tmp_path, monkeypatch):
    dask = Cluster(tmp_path / "dask", monkeypatch)
    yield dask
    for process in dask.processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def local_city(small_city):
    return small_city("trace")


@pytest.fixture
def city(local_city, tmp_path, monkeypatch):
    """In a workspace known by a relative path only, so that no worker can read from it."""
    monkeypatch.chdir(tmp_path)
    return untraced_copy(local_city, Path("workspace"), {"trace.tile_points": 300})


def kill_after_tiles(monkeypatch, count, process):
    finished = []

    @contextmanager
    def progress(*_):
        def advance(links):
            finished.append(links)
            if len(finished) == count:
                process.kill()

        yield advance

    monkeypatch.setattr(run, "progress", progress)
    return finished


def test_losing_a_worker_and_then_the_scheduler_changes_no_table(
    local_city, city, dask, monkeypatch
):
    dask.start_scheduler()
    doomed = dask.start_worker()
    dask.start_worker(threads=2)
    dask.wait_for_workers(2)
    finished = kill_after_tiles(monkeypatch, 3, doomed)
    trace.run(city)
    assert doomed.poll() is not None
    assert len(finished) > 10
    assert traced_tables(city.data("trace")) == traced_tables(local_city.data("trace"))

    city.data("trace").rename("first run")
    finished = kill_after_tiles(monkeypatch, 2, dask.scheduler)
    with pytest.raises(PathskelError, match="PATHSKEL_SCHEDULER: lost the Dask cluster at tcp:"):
        trace.run(city)
    assert len(list(city.scratch("checkpoints").iterdir())) == len(finished)
    monkeypatch.delenv("PATHSKEL_SCHEDULER")
    trace.run(city)
    assert traced_tables(city.data("trace")) == traced_tables(local_city.data("trace"))


def test_with_every_effect_a_cluster_and_a_resumed_run_change_no_table(tmp_path, monkeypatch):
    """The worker is a thread, which need not load Sionna again. It too gets the scene as bytes."""
    monkeypatch.setattr("pathskel.raytrace.jobs.cluster._solvers", {})  # Its scene ends with this.
    monkeypatch.chdir(tmp_path)
    prisms = [*CROSSROADS[1:], Prism(CROSSROADS[0].footprint, 18, "glass")]
    crowns = [(box(-3, -3, 2, 2), 1, 9)]
    scene = make_scene(Path("scene"), prisms, rough=True, lossy=True, crowns=crowns)
    settings = TraceSettings(
        max_depth=3,
        diffraction=True,
        mixed_edges=True,
        diffraction_detour_m=50,
        own_wall_bounce=False,
        polarisation="both",
    )
    sites = Endpoints(np.arange(2, dtype=np.int32), np.array([(-30, 5.5, 6), (5.5, -20, 6)]))
    points = Endpoints(np.arange(12, dtype=np.int32), np.linspace((1, -30, 1.5), (3, 45, 1.5), 12))

    def tables(name, tile_points=4, **options):
        folders = {"folder": Path(name), "checkpoints": Path("checkpoints")}
        run.trace_links(
            scene,
            settings,
            sites,
            [points],
            range_m=300,
            tile_points=tile_points,
            **folders | options,
        )
        return traced_tables(Path(name))

    links, paths = tables("unbroken", tile_points=12)
    assert set("".join(paths["interactions"].to_pylist())) == set("RTDS")
    assert all(paths[name].to_numpy().any() for name in ("indoor_m", "foliage_m", "gain_hh_db"))
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=0,
        local_directory=tmp_path / "dask",
    ) as threads:
        assert tables("on the cluster", scheduler=threads.scheduler_address) == (links, paths)

    kill_after_tiles(monkeypatch, 2, Mock(kill=Mock(side_effect=KeyboardInterrupt)))
    with pytest.raises(KeyboardInterrupt):
        tables("resumed")
    finished = kill_after_tiles(monkeypatch, 0, None)
    assert tables("resumed") == (links, paths)
    assert 0 < len(finished) <= 4


def test_the_scene_is_sent_once_and_again_when_its_only_holder_is_lost(
    local_city, city, dask, monkeypatch
):
    sent = []

    def count(shared):
        sent.append(len(finished))
        return SharedInputs, tuple(vars(shared).values())

    monkeypatch.setattr(SharedInputs, "__reduce__", count, raising=False)
    dask.start_scheduler()
    finished = kill_after_tiles(monkeypatch, 6, dask.start_worker())
    dask.wait_for_workers(1)
    monkeypatch.setattr(cluster, "say", lambda _waiting: dask.start_worker())
    trace.run(city)
    assert len(set(sent)) == 2
    assert sent[0] == 0 < 6 <= sent[-1] < len(finished)
    assert traced_tables(city.data("trace")) == traced_tables(local_city.data("trace"))


def test_a_workers_full_disk_is_named(city, dask, tmp_path):
    (tmp_path / "full.py").write_text(
        "import errno, pathlib\n"
        "def refuse(file, _): raise OSError(errno.ENOSPC, 'No space left on device', str(file))\n"
        "pathlib.Path.write_bytes = refuse\n"
    )
    dask.start_scheduler()
    dask.start_worker("--preload", tmp_path / "full.py")
    with pytest.raises(PathskelError, match=r"^the Dask worker tcp:\S+ has a full disk at /"):
        trace.run(city)


def test_a_tile_that_kills_each_worker_is_given_up(city, dask, tmp_path, monkeypatch):
    (tmp_path / "deadly.py").write_text(
        "import os\n"
        "from pathskel.raytrace.jobs import cluster\n"
        "cluster._trace = lambda *_: os._exit(1)\n"
    )
    dask.start_scheduler()
    monkeypatch.setattr(cluster, "_RETRIES", 1)
    monkeypatch.setattr(
        cluster, "say", lambda _waiting: dask.start_worker("--preload", tmp_path / "deadly.py")
    )
    with pytest.raises(PathskelError, match=r"trace\.tile_points: several Dask workers died"):
        trace.run(city)


def test_a_worker_with_another_sionna_is_refused_on_joining_and_with_each_tile(
    city, dask, tmp_path, monkeypatch
):
    metadata = tmp_path / "packages" / "sionna_rt-2.1.7.dist-info" / "METADATA"
    metadata.parent.mkdir(parents=True)
    metadata.write_text("Name: sionna-rt\nVersion: 2.1.7\n")
    dask.start_scheduler()
    notices = []

    def join(notice):
        notices.append(notice)
        searched = [str(tmp_path / "packages"), os.environ.get("PYTHONPATH", "")]
        dask.start_worker(PYTHONPATH=os.pathsep.join(searched))

    monkeypatch.setattr(cluster, "say", join)
    with pytest.raises(PathskelError, match=r"worker tcp:\S+ has sionna-rt 2\.1\.7 instead of"):
        trace.run(city)
    monkeypatch.setattr(cluster, "_check_workers", lambda *_: None)
    with pytest.raises(PathskelError, match=r"has sionna-rt 2\.1\.7 instead of"):
        trace.run(city)
    assert notices == [f"waiting for workers to join the Dask scheduler at {dask.address}"]
    assert not city.data("trace").exists()


@pytest.mark.parametrize("machine", ["scheduler", "worker"])
def test_a_machine_without_pathskel_is_named(city, dask, tmp_path, monkeypatch, machine):
    shadow = tmp_path / "packages" / "pathskel" / "__init__.py"
    shadow.parent.mkdir(parents=True)
    shadow.write_text("raise ModuleNotFoundError('no pathskel here')")
    without = {"PYTHONPATH": str(tmp_path / "packages")}
    if machine == "scheduler":
        dask.start_scheduler(**without)
    else:
        dask.start_scheduler()
        monkeypatch.setattr(cluster, "say", lambda _waiting: dask.start_worker(**without))
    with pytest.raises(PathskelError, match=f"Dask {machine} .* cannot load this version"):
        trace.run(city)


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "http://127.0.0.1:{}", "127.0.0.1:x{}"])
def test_an_unreachable_scheduler_is_one_line(city, monkeypatch, address):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PATHSKEL_SCHEDULER", address.format(unanswered.getsockname()[1]))
        with pytest.raises(PathskelError, match="no Dask scheduler answers at") as raised:
            trace.run(city)
    assert "\n" not in str(raised.value)
