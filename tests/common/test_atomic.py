import errno

import pytest
from filelock import FileLock

from pathskel.common.atomic import replacing_folder
from pathskel.common.errors import PathskelError
from pathskel.common.ownership import RECORD


def test_a_second_writer_is_refused_and_leaves_the_first_ones_draft(tmp_path):
    folder = tmp_path / "out"
    with replacing_folder(folder) as draft:
        (draft / "first").touch()
        with pytest.raises(PathskelError, match="another run is writing"), replacing_folder(folder):
            pass
    assert sorted(tmp_path.rglob("*")) == [folder, folder / RECORD, folder / "first"]


def test_what_a_killed_writer_left_is_cleared_and_the_old_folder_restored(tmp_path):
    for leftover in (".out.draft", ".out.old"):
        (tmp_path / leftover).mkdir()
        (tmp_path / leftover / leftover).touch()
    (tmp_path / ".out.lock").touch()
    with pytest.raises(ZeroDivisionError), replacing_folder(tmp_path / "out", check=str):
        _ = 1 / 0
    assert sorted(tmp_path.rglob("*")) == [tmp_path / "out", tmp_path / "out/.out.old"]


@pytest.mark.parametrize("error", [OSError(errno.ENOLCK, "No locks"), NotImplementedError()])
def test_a_file_system_without_locks_is_written_to(tmp_path, monkeypatch, error):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(FileLock, "acquire", refuse)
    with replacing_folder(tmp_path / "out") as draft:
        (draft / "table").touch()
    assert (tmp_path / "out/table").exists()
