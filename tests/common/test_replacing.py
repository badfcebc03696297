import errno
import signal
import subprocess
import sys

import pytest

from pathskel.common.atomic import replacing_file, replacing_folder, write_json
from pathskel.common.errors import PathskelError


def write(folder, text):
    with replacing_folder(folder) as draft:
        (draft / "table").write_text(text)


def test_links_to_folders_and_files_are_followed(tmp_path):
    (tmp_path / "disk/out").mkdir(parents=True)
    for name in ("out", "facts.json"):
        (tmp_path / name).symlink_to(f"disk/{name}")
    for text in ("first", "second"):
        write(tmp_path / "out", text)
        write_json(tmp_path / "facts.json", text)
    assert (tmp_path / "disk/out/table").read_text() == "second"
    assert (tmp_path / "disk/facts.json").read_text() == '"second"\n'
    assert {path.name for path in tmp_path.iterdir() if not path.is_symlink()} == {"disk"}


def test_a_link_into_a_read_only_cache_is_not_written_through(tmp_path):
    (tmp_path / "cached").touch(mode=0o444)
    (tmp_path / "facts.json").symlink_to("cached")
    write_json(tmp_path / "facts.json", 1)
    assert [(tmp_path / name).read_text() for name in ("cached", "facts.json")] == ["", "1\n"]


@pytest.mark.parametrize("name", ["table", "notes.txt", ".git/HEAD"])
def test_a_file_that_the_user_added_or_changed_is_not_replaced(tmp_path, name):
    write(tmp_path / "out", "first")
    (tmp_path / "out/.DS_Store").touch()
    write(tmp_path / "out", "second")
    mine = tmp_path / "out" / name
    mine.parent.mkdir(exist_ok=True)
    mine.write_text("mine")
    with pytest.raises(PathskelError, match=f"holds {name}"), replacing_folder(tmp_path / "out"):
        pytest.fail("the work began")
    assert mine.read_text() == "mine"


def test_a_file_that_arrives_during_the_work_is_kept(tmp_path):
    write(tmp_path / "out", "first")
    with pytest.raises(PathskelError, match="holds notes"), replacing_folder(tmp_path / "out"):
        (tmp_path / "out/notes").touch()
    assert (tmp_path / "out/notes").exists()


def test_the_next_run_clears_the_drafts_of_a_killed_one_but_not_of_a_running_one(tmp_path):
    code = """
import os, pathlib, signal
from pathskel.common.atomic import replacing_file, replacing_folder
with replacing_folder(pathlib.Path("a")), replacing_file(pathlib.Path("facts.json")) as draft:
    draft.touch()
    os.kill(os.getpid(), signal.SIGKILL)"""
    with replacing_folder(tmp_path / "running") as running:
        killed = subprocess.run([sys.executable, "-c", code], cwd=tmp_path)
        assert killed.returncode == -signal.SIGKILL
        write(tmp_path / "b", "")
        assert running.is_dir()
    write_json(tmp_path / "facts.json", 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b", "facts.json", "running"]


@pytest.mark.parametrize("replacing", [replacing_file, replacing_folder])
def test_a_full_disk_names_the_target(tmp_path, replacing):
    message = f"^{tmp_path / 'out'}: the disk is full.*free some space"
    with pytest.raises(PathskelError, match=message), replacing(tmp_path / "out"):
        raise OSError(errno.ENOSPC, "No space left on device", "source.parquet")
    assert not any(tmp_path.iterdir())
