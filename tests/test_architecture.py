"""Imports run one way, and dvc.yaml lists the code and params that each stage reads."""

import re
import sys
from pathlib import Path

import grimp
import pytest
from ruamel.yaml import YAML
from workspaces import run

from pathskel.pipeline.cli.stage import Stage
from pathskel.pipeline.code_links import PACKAGES
from pathskel.pipeline.upgrade import new_stages_yaml

CHECKOUT = Path(__file__).parents[1]
STAGES = YAML(typ="safe").load(CHECKOUT / "dvc.yaml")["stages"]
MAY_IMPORT = {
    "pipeline": {"raytrace", "analysis", "dataset", "common"},
    "raytrace": {"dataset", "common"},
    "analysis": {"dataset", "common"},
    "dataset": {"common"},
    "common": set(),
}
# These decide where a result goes and what is printed, never what the result is.
PLUMBING = {
    "pathskel.common.arrays",
    "pathskel.common.atomic",
    "pathskel.common.checks",
    "pathskel.common.conversion",
    "pathskel.common.cores",
    "pathskel.common.errors",
    "pathskel.common.limits",
    "pathskel.common.ownership",
    "pathskel.common.processes",
    "pathskel.common.progress",
    "pathskel.pipeline.params.city",
    "pathskel.pipeline.params.dotted",
    "pathskel.pipeline.params.errors",
    "pathskel.pipeline.params.load",
    "pathskel.pipeline.params.section",
    "pathskel.pipeline.provenance",
    "pathskel.pipeline.workspace",
}


@pytest.fixture(scope="module")
def graph():
    packages = [f"pathskel.{name}" for name in MAY_IMPORT]
    return grimp.build_graph(*packages, include_external_packages=True, cache_dir=None)


def source(module):
    path = CHECKOUT.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def code_read_by(graph, stage):
    """The files that a stage imports, directly or not."""
    found, pending = set(), {f"pathskel.pipeline.stages.{stage}"}
    while pending:
        found |= pending
        imported = set().union(*map(graph.find_modules_directly_imported_by, pending))
        pending = {name for name in imported if name.startswith("pathskel.")} - PLUMBING - found
    return {source(module) for module in found}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(graph, layer):
    for other in set(MAY_IMPORT) - MAY_IMPORT[layer] - {layer}:
        assert not graph.direct_import_exists(
            importer=f"pathskel.{layer}", imported=f"pathskel.{other}", as_packages=True
        )


def test_only_raytrace_imports_sionna(graph):
    for library in ("sionna", "mitsuba", "drjit"):
        importers = graph.find_modules_that_directly_import(library)
        assert {module.split(".")[1] for module in importers} <= {"raytrace"}


def test_reading_and_analysing_load_neither_sionna_nor_tensorflow(small_dataset, tmp_path):
    (tmp_path / "use.py").write_text(
        "import sys, pathskel.analysis, pathskel.dataset\n"
        "from pathskel.pipeline.stages import dataset, learn, overhead, report, tracking, twin\n"
        f"pathskel.dataset.load({str(small_dataset)!r}).skeletons\n"
        "print(sorted({'sionna', 'mitsuba', 'tensorflow'} & set(sys.modules)))"
    )
    assert run(tmp_path, f"'{sys.executable}' use.py") == "[]\n"


def test_dvc_yaml_has_every_stage_in_order():
    assert list(STAGES) == list(Stage)


@pytest.mark.parametrize("stage", Stage)
def test_a_stage_lists_exactly_the_code_it_reads(graph, stage):
    deps = [dep.removeprefix("${code}/") for dep in STAGES[stage]["do"]["deps"] if "{code}" in dep]
    read = code_read_by(graph, stage)
    unlisted = [file for file in read if not any(file.is_relative_to(CHECKOUT / d) for d in deps)]
    assert sorted(unlisted) == []
    # A section's module reaches the stage through `City`, so no import shows it.
    unread = [dep for dep in deps if not any(file.is_relative_to(CHECKOUT / dep) for file in read)]
    assert [d for d in unread if not d.startswith(("pipeline/params/", "constraints.txt"))] == []
    assert ("pipeline/params/load.py" in deps) == ("params" in STAGES[stage]["do"])


@pytest.mark.parametrize("stage", Stage)
def test_a_stage_lists_the_params_it_reads_with_the_citys_overrides(graph, stage):
    listed = STAGES[stage]["do"].get("params", [])
    sections = {key for key in listed if "." not in key}
    assert set(listed) == sections | {f"cities.${{key}}.{section}" for section in sections}
    code = "".join(
        file.read_text(encoding="utf-8")
        for file in code_read_by(graph, stage)
        if file.is_relative_to(CHECKOUT / "pipeline")
    )
    assert set(re.findall(r"city\.params\.(?!model_)(\w+)", code)) <= sections


@pytest.mark.parametrize("stage", Stage)
def test_a_workspaces_stage_is_the_clones_with_top_level_folders_for_files(stage):
    clones = STAGES[stage]["do"]
    named = {dep.split("/")[1] for dep in clones["deps"] if "{code}" in dep}
    folders = [f"${{code}}/{name}" for name in PACKAGES if name in {"pipeline", "common", *named}]
    others = [dep for dep in clones["deps"] if "{code}" not in dep]
    own = YAML(typ="safe").load(new_stages_yaml())["stages"][stage]["do"]
    assert {dep for dep in own["deps"] if "/versions/" not in dep} == {*folders, *others}
    assert own | {"deps": None} == clones | {"deps": None}


def test_the_packages_hold_no_symbolic_link_which_some_clones_cannot_make():
    files = (file for name in PACKAGES for file in (CHECKOUT / name).rglob("*"))
    assert [file for file in files if file.is_symlink()] == []
