"""One small city through the real DVC. The tests build on each other's runs, in this order."""

import json
import re
from pathlib import Path

import pytest
from workspaces import BRIEF, make_small_workspace, run, run_stage, set_params, stages_until

from pathskel.pipeline.cli.stage import Stage
from pathskel.pipeline.workspace.city import open_city

pytestmark = pytest.mark.slow


def stages_run(output):
    return set(re.findall(r"Running stage '([^']+)'", output))


def stages_changed(root):
    return set(json.loads(run(root, "dvc status --json")))


def content(folder):
    files = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file.relative_to(folder): file.read_bytes() for file in files}


def helsinki(*stages):
    return {f"{stage}@helsinki" for stage in stages}


@pytest.fixture(scope="module")
def study(tmp_path_factory, git_identity):
    root = tmp_path_factory.mktemp("end_to_end") / "étude à Helsinki"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DVC_SITE_CACHE_DIR", str(root.parent / "site_cache"))
        run(root.parent, f"pathskel init '{root.name}'")
        set_params(root, BRIEF)
        output = run(root, "dvc repro")
        assert stages_run(output) == helsinki(*Stage)
        assert "results/helsinki/report.html" in output
        assert "Warning" not in output
        assert run(root, "git status --porcelain") == " M params.yaml\n?? dvc.lock\n"
        run(root, "git add . && git commit -m Baseline")
        yield root


def test_a_second_repro_runs_nothing(study):
    assert stages_run(run(study, "dvc repro")) == set()


def test_two_runs_from_scratch_give_identical_tables(study, tmp_path):
    make_small_workspace(tmp_path, BRIEF)
    other = open_city(tmp_path)
    for stage in stages_until("overhead"):
        run_stage(stage, other)
    assert content(study / "data/helsinki/dataset") == content(other.data("dataset"))
    for table in ("tracking/tradeoff.csv", "overhead/users.csv"):
        assert (study / "results/helsinki" / table).read_text() == other.results(table).read_text()


def test_a_second_clone_pulls_identical_data(study):
    run(study, f"dvc remote add --default store '{study.parent / 'store'}' && dvc push")
    run(study, "git commit -am Remote")
    run(study.parent, f"git clone '{study.name}' clone && cd clone && pathskel init . && dvc pull")
    clone = study.parent / "clone"
    assert content(clone / "data") == content(study / "data")
    assert stages_changed(clone) == set()
    run(study.parent, "dvc get clone data/helsinki/dataset --out got")
    assert content(study.parent / "got") == content(study / "data/helsinki/dataset")


def test_a_bad_param_leaves_the_results_untouched(study):
    before = content(study / "data"), content(study / "results")
    set_params(study, {"trace.max_dept": 2})
    output = run(study, "dvc repro", status=255)
    run(study, "git checkout params.yaml")
    assert "error: params.yaml: trace.max_dept: unknown key; did you mean" in output
    assert "Traceback" not in output
    assert (content(study / "data"), content(study / "results")) == before


@pytest.mark.parametrize(
    ("key", "value", "changed"),
    [
        ("skeleton.size", 3, ["dataset", "twin"]),
        ("cities.helsinki.trace.max_depth", 2, ["trace", "dataset", "twin"]),
        ("cities.helsinki.learn.seed", 9, ["learn"]),
    ],
)
def test_a_param_marks_only_its_readers(study, key, value, changed):
    set_params(study, {key: value})
    marked = stages_changed(study)
    run(study, "git checkout params.yaml")
    assert marked == helsinki(*changed)


def test_adding_a_city_marks_no_other(study):
    run(study, "pathskel city add second --file maps/helsinki.osm.pbf")
    marked = stages_changed(study)
    run(study, "git checkout params.yaml")
    assert marked == {f"{stage}@second" for stage in Stage}


def test_an_experiment_with_fewer_antennas_reruns_the_analyses_and_does_not_trace(study):
    """`layout` reads the same section for the sites' tilt, and its output stays as it was."""
    output = run(study, "dvc exp run -S channel.tx_antennas=4")
    assert stages_run(output) == helsinki("layout", "tracking", "overhead", "learn", "report")
    assert json.loads(run(study, "dvc metrics diff --json"))[
        "results/helsinki/metrics/tracking.json"
    ]
    run(study, "dvc plots show")
    page = (study / "dvc_plots/index.html").read_text(encoding="utf-8")
    assert "lookahead" in page
    assert "requests_per_min_mean" in page
