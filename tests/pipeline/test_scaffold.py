import subprocess
from pathlib import Path

import pytest

from pathskel.pipeline.params.render import params_tables
from pathskel.pipeline.workspace.city import open_city
from pathskel.pipeline.workspace.code_links import CODE_FOLDER, stale_links
from pathskel.pipeline.workspace.scaffold import make_workspace, write_workspace_files

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.usefixtures("git_identity")
def test_a_new_workspace_is_committed_and_holds_its_map(tmp_path):
    root = tmp_path / "min studie åäö"
    make_workspace(root)
    city = open_city(root)
    assert city.name == "helsinki"
    assert (root / city.params.map.file).stat().st_size < 500_000
    assert "analytics = false" in (root / ".dvc" / "config").read_text()
    assert subprocess.check_output(["git", "status", "--porcelain"], cwd=root) == b""


def test_a_second_init_keeps_the_users_files_and_mends_the_links(tmp_path):
    (tmp_path / ".gitignore").write_text("notes.txt")
    write_workspace_files(tmp_path)
    for name in ("params.yaml", "dvc.yaml"):
        (tmp_path / name).write_text("mine")
    link = tmp_path / CODE_FOLDER / "raytrace"
    link.unlink()
    link.symlink_to(tmp_path / "a deleted environment")
    assert stale_links(tmp_path) == ["raytrace"]

    write_workspace_files(tmp_path)

    assert (tmp_path / "params.yaml").read_text() == (tmp_path / "dvc.yaml").read_text() == "mine"
    ignored = (tmp_path / ".gitignore").read_text().splitlines()
    assert ignored[0] == "notes.txt"
    assert ignored.count("/data/") == 1
    assert stale_links(tmp_path) == []


def test_the_manual_lists_todays_params():
    page = (CHECKOUT / "docs" / "params.md").read_text(encoding="utf-8")
    assert page.endswith(params_tables()), "run `make params`"
