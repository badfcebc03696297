"""The studies give the same results on any number of cores."""

import os
from functools import partial
from operator import call

import numpy as np
import pytest
from realisations import straight_street

from pathskel.analysis.tracking.policies.local_search import LocalSearch
from pathskel.analysis.tracking.scoring.tuning import PolicySpec
from pathskel.common import processes
from pathskel.common.errors import PathskelError


@pytest.fixture(
    autouse=True, params=[False, True][: 1 + processes.CAN_FORK], ids=["spawn", "fork"].__getitem__
)
def two_cores(monkeypatch, request):
    monkeypatch.setattr(processes, "CAN_FORK", request.param)
    monkeypatch.setattr(processes, "count_cores", lambda: 2)


def mapped(work, items, worth_processes):
    with processes.mapping(work, items, worth_processes=worth_processes) as results:
        return list(results)


def test_runs_are_the_same_and_in_order_with_and_without_processes():
    street = straight_street([[(20.0 + step, -35.0, -110.0)] for step in range(12)])
    work = partial(PolicySpec("mine", LocalSearch, ()).run, realisation=street)
    here, there = (mapped(work, [30, -40, 0], worth) for worth in (False, True))
    assert len({run.pilots.sum() for run in here}) == 3
    np.testing.assert_equal([vars(run) for run in there], [vars(run) for run in here])


@pytest.mark.parametrize(("items", "worth"), [(2, False), (1, True)])
def test_little_work_stays_in_this_process(items, worth):
    assert mapped(call, [os.getpid] * items, worth) == [os.getpid()] * items


def test_a_worker_that_dies_is_explained():
    with pytest.raises(PathskelError, match="a worker process was killed"):
        mapped(os._exit, [1, 1], True)


def test_work_that_is_worth_processes_leaves_this_one():
    assert os.getpid() not in mapped(call, [os.getpid] * 2, True)


def test_only_workers_know_themselves_as_such():
    assert mapped(call, [processes.in_worker] * 2, True) == [True, True]
    assert not processes.in_worker()
