import re
from importlib.metadata import version

import pytest
import typer
from typer.testing import CliRunner
from workspaces import run

from pathskel.pipeline.cli.main import app
from pathskel.pipeline.workspace.scaffold import write_workspace_files


def commands(command, words=()):
    yield words
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*words, name))


@pytest.mark.parametrize("words", list(commands(typer.main.get_command(app))), ids=" ".join)
def test_every_help_has_an_example_of_its_command(words):
    result = CliRunner().invoke(app, [*words, "--help"])
    assert result.exit_code == 0
    assert re.search(rf"Examples?: .*pathskel {' '.join(words)}", " ".join(result.output.split()))


def test_version():
    assert CliRunner().invoke(app, ["--version"]).output == f"pathskel {version('pathskel')}\n"


def test_bad_input_is_one_line_without_a_traceback(tmp_path):
    output = run(tmp_path, "pathskel stage map helsinki", status=1)
    assert re.fullmatch(r"error: no params.yaml in .*`pathskel init DIR`\n", output)


def test_a_path_that_cannot_be_written_is_one_line_too(tmp_path):
    (tmp_path / "file").touch()
    output = run(tmp_path, "pathskel init file/study", status=1)
    assert re.fullmatch(r"error: file/study: Not a directory; check the path.*\n", output)


def test_a_stage_without_its_input_names_the_command_to_run(tmp_path):
    write_workspace_files(tmp_path)
    output = run(tmp_path, "pathskel stage trace helsinki", status=1)
    assert "scene stage has not run for helsinki; run `dvc repro trace@helsinki`" in output


def test_doctor_traces_a_trial_scene_and_checks_the_params(tmp_path):
    write_workspace_files(tmp_path)
    with (tmp_path / "params.yaml").open("a") as file:
        file.write("skelton: {}\n")
    output = run(tmp_path, "pathskel doctor", status=1)
    assert re.search(r"^ok +Sionna RT .* traced a trial scene$", output, re.MULTILINE)
    assert re.search(r"^problem +workspace .*did you mean skeleton\?$", output, re.MULTILINE)
    assert output.count("\nproblem") == 1
