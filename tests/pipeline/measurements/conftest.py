import pytest
from canyon import write_canyon

from pathskel.dataset import load


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    """The made-up street on a grid of 1 m, opened. Do not write to it."""
    return load(write_canyon(tmp_path_factory.mktemp("street"), spacing_m=1.0))
