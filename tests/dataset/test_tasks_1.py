"""Tasks that were published in format 1 still open and score, and are said to leak."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from workspaces import make_small_workspace, run

from pathskel.dataset import PathskelError, load, load_examples, score
from pathskel.pipeline.stages.tasks import current_tasks
from pathskel.pipeline.workspace.city import open_city

FOLDER = Path(__file__).with_name("tasks_1")
LEAKS = "The temporal task of street leaks"


@pytest.mark.parametrize("holdout", [False, True])
def test_the_baselines_score_as_they_did(holdout, capsys):
    stored = pd.read_csv(FOLDER / "scores.csv")
    stored = stored[stored.pop("holdout") == holdout].reset_index(drop=True)
    pd.testing.assert_frame_equal(score(FOLDER, holdout=holdout), stored, check_dtype=False)
    assert capsys.readouterr().err.count(LEAKS) == 1


def test_the_command_scores_an_entry_and_tells_of_the_leak(tmp_path, capsys):
    test = load_examples(FOLDER, "temporal", "test").columns
    assert LEAKS in capsys.readouterr().err
    entry = pd.DataFrame({"example_id": test["example_id"], "beam_1": test["best_beam"]})
    entry.to_csv(tmp_path / "entry.csv")
    said = run(tmp_path, f"pathskel score '{FOLDER}' entry.csv")
    assert LEAKS in said
    assert {line.split()[1] for line in said.splitlines() if line[:6] == "entry "} == {"100.0"}


def test_they_are_stale_in_a_workspace(tmp_path):
    make_small_workspace(tmp_path, {"tracking.study": "realistic"})
    shutil.copytree(FOLDER / "tasks/street", tmp_path / "results/helsinki/learn/tasks/helsinki")
    with pytest.raises(PathskelError, match=r"earlier pathskel, .*run `dvc repro learn@helsinki`"):
        current_tasks(open_city(tmp_path), load(FOLDER.with_name("version_1")))
