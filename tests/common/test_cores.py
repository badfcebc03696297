import pytest

from pathskel.common import processes
from pathskel.common.errors import PathskelError


def test_the_system_caps_the_cores_and_the_user_has_the_last_word(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.delenv("PATHSKEL_CORES", raising=False)
    assert processes.count_cores() == 1
    monkeypatch.setenv("PATHSKEL_CORES", " 64 ")
    assert processes.count_cores() == 64


@pytest.mark.parametrize("typed", ["0", "-1", "2.5", "all"])
def test_a_bad_cap_is_explained(monkeypatch, typed):
    monkeypatch.setenv("PATHSKEL_CORES", typed)
    with pytest.raises(PathskelError, match=r"^PATHSKEL_CORES: .* give a whole number"):
        processes.count_cores()
