import shutil

import pytest
from canyon import write_canyon
from leafy_canyon import write_leafy_canyon

from pathskel.dataset import load


@pytest.fixture(scope="session")
def canyon(tmp_path_factory):
    """The made-up street, opened. Do not write to it."""
    return load(write_canyon(tmp_path_factory.mktemp("canyon")))


@pytest.fixture
def canyon_copy(canyon, tmp_path):
    return shutil.copytree(canyon.folder, tmp_path / "canyon")


@pytest.fixture(scope="session")
def leafy(tmp_path_factory):
    """The street with every optional effect, opened. Do not write to it."""
    return load(write_leafy_canyon(tmp_path_factory.mktemp("leafy")))


@pytest.fixture
def leafy_copy(leafy, tmp_path):
    return shutil.copytree(leafy.folder, tmp_path / "leafy")
