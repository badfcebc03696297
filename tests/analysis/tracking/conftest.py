import pytest
from canyon import write_canyon

from pathskel.analysis.tracking.bench import Conditions, load_bench
from pathskel.dataset import load


@pytest.fixture(scope="session")
def canyon(tmp_path_factory):
    return load(write_canyon(tmp_path_factory.mktemp("tracking") / "canyon"))


@pytest.fixture(scope="session")
def canyon_bench(canyon):
    return load_bench(canyon, Conditions())
