import pytest
from canyon import write_canyon
from short_streets import short_street

from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.realisation import draw_realisation
from pathskel.dataset import load


@pytest.fixture(scope="session")
def canyon(tmp_path_factory):
    return load(write_canyon(tmp_path_factory.mktemp("tracking") / "canyon"))


@pytest.fixture(scope="session")
def canyon_realisation(canyon):
    return draw_realisation(canyon, Conditions())


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    return short_street(tmp_path_factory.mktemp("street"))


@pytest.fixture(scope="session")
def twin(tmp_path_factory):
    """`street`, with every path 4° and 2 dB off."""

    def change(path, _):
        errors = {"aod_azimuth_deg": 4, "aoa_azimuth_deg": -4, "gain_db": -2}
        return path | {name: path[name] + error for name, error in errors.items()}

    return short_street(tmp_path_factory.mktemp("twin"), change=change)
