"""A workspace made by the first release still works. Never edit the files in workspace_1/."""

from pathlib import Path

from ruamel.yaml import YAML

from pathskel.pipeline.cli.stage import Stage
from pathskel.pipeline.workspace import open_city

CHECKOUT = Path(__file__).parents[2]
RELEASED = Path(__file__).with_name("workspace_1")


def test_its_params_are_accepted():
    assert open_city(RELEASED).params.scene.frequency_hz == 28e9


def test_the_stages_and_the_code_that_its_dvc_yaml_names_exist():
    # Stored under another name, or DVC would take it for a pipeline of the checkout.
    stages = YAML(typ="safe").load(RELEASED / "stages.yaml")["stages"]
    assert set(stages) <= set(Stage)
    deps = {dep for stage in stages.values() for dep in stage["do"]["deps"] if "${code}" in dep}
    assert len(deps) > len(stages)
    assert [dep for dep in deps if not Path(dep.replace("${code}", str(CHECKOUT))).exists()] == []
