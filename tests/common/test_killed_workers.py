"""A worker that dies at any moment ends the work with one line."""

import subprocess
import sys
import time

import pytest

from pathskel.common import processes
from pathskel.common.errors import PathskelError

# The worker's pipe takes the start of its result, and then the worker is killed.
KILLED_WHILE_SENDING = """
import os, signal, sys
from multiprocessing.connection import Connection
from pathskel.common import processes
from pathskel.common.errors import PathskelError

def send_a_part(pipe, content):
    os.write(pipe.fileno(), content[:1000])
    if len(content) > 1000:
        os.kill(os.getpid(), signal.SIGKILL)

def work(size):
    Connection._send = send_a_part
    return bytes(size)

if __name__ == "__main__":
    processes.CAN_FORK, processes.count_cores = sys.argv[1] == "fork", lambda: 2
    try:
        with processes.mapping(work, [10**6, 1, 1], worth_processes=True) as results:
            list(results)
    except PathskelError as error:
        sys.exit(str(error))
"""


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(processes, "count_cores", lambda: 2)


def mapped(work, items):
    with processes.mapping(work, items, worth_processes=True) as results:
        return list(results)


@pytest.mark.parametrize("start", ["spawn", "fork"][: 1 + processes.CAN_FORK])
def test_a_worker_killed_while_it_sends_its_result(tmp_path, start):
    (script := tmp_path / "killed.py").write_text(KILLED_WHILE_SENDING)
    done = subprocess.run(
        [sys.executable, script, start], capture_output=True, text=True, timeout=60
    )
    (line,) = done.stderr.splitlines()
    assert line.startswith("a worker process was killed")


@pytest.mark.skipif(not processes.CAN_FORK, reason="the work is not pickled")
class TestForked:
    def test_no_other_work_is_awaited_after_a_death(self):
        work = [lambda: time.sleep(3600), lambda: processes.os._exit(1)]
        with pytest.raises(PathskelError, match="was killed"):
            mapped(lambda each: each(), work)
        assert not processes.multiprocessing.active_children()

    def test_an_error_keeps_its_type_and_the_workers_traceback(self):
        def divide(by):
            return 1 / by

        with pytest.raises(ZeroDivisionError) as caught:
            mapped(divide, [1, 0])
        assert "return 1 / by" in str(caught.value.__cause__)

    def test_an_error_that_cannot_be_pickled_is_not_taken_for_a_death(self):
        class OwnError(Exception):
            pass

        def fail(_):
            raise OwnError("no beam")

        with pytest.raises(RuntimeError, match="OwnError: no beam"):
            mapped(fail, [1, 2])

    def test_what_a_worker_prints_is_not_lost(self, tmp_path, monkeypatch):
        with (tmp_path / "log").open("w") as log:
            monkeypatch.setattr(sys, "stdout", log)
            mapped(print, ["a", "b"])
        assert sorted((tmp_path / "log").read_text().split()) == ["a", "b"]
