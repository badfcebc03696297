import pytest

from pathskel.common import cores
from pathskel.common.errors import PathskelError


@pytest.mark.parametrize(
    ("groups", "files", "allowed"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, [3]),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, [1]),
        ("0::/seen/from/the/host", {"cpu.max": "400000 100000"}, [4]),
        (
            "5:memory:/x\n4:cpu,cpuacct:/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            [2],
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
        ("", {}, []),
    ],
)
def test_quotas_of_both_versions_of_control_groups(tmp_path, groups, files, allowed):
    listed = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (listed | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(cores.quotas(tmp_path)) == allowed


def test_a_quota_caps_the_cores_and_the_user_has_the_last_word(monkeypatch):
    monkeypatch.setattr(cores, "quotas", lambda root: [1])
    monkeypatch.delenv("PATHSKEL_CORES", raising=False)
    assert cores.count_cores() == 1
    monkeypatch.setenv("PATHSKEL_CORES", " 64 ")
    assert cores.count_cores() == 64


@pytest.mark.parametrize("typed", ["0", "-1", "2.5", "all"])
def test_a_bad_cap_is_explained(monkeypatch, typed):
    monkeypatch.setenv("PATHSKEL_CORES", typed)
    with pytest.raises(PathskelError, match=r"^PATHSKEL_CORES: .* give a whole number"):
        cores.count_cores()
