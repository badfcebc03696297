import pytest
from canyon import write_canyon

from pathskel.analysis.tracking.conditions import Conditions
from pathskel.analysis.tracking.realisation import draw_realisation
from pathskel.dataset import load


@pytest.fixture(scope="session")
def canyon(tmp_path_factory):
    return load(write_canyon(tmp_path_factory.mktemp("tracking") / "canyon"))


@pytest.fixture(scope="session")
def canyon_realisation(canyon):
    return draw_realisation(canyon, Conditions())
