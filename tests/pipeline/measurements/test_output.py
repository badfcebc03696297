import pandas as pd
import pytest
from drive_tests import drive_test
from typer.testing import CliRunner

from pathskel.dataset import PathskelError
from pathskel.pipeline import compare
from pathskel.pipeline.cli.main import app


@pytest.fixture(scope="module")
def comparison(street):
    log = drive_test(street, 0, azimuth_deg=90, power_dbm=10, pci="=1+1", phone="@phone")
    return compare(street, log, cells={"*": {"site": 0, "azimuth_deg": 90}})


def test_a_logs_text_stays_text_and_only_an_earlier_comparison_is_replaced(comparison, tmp_path):
    for _ in range(2):
        comparison.save(tmp_path)
    bins = pd.read_csv(tmp_path / "bins.csv")
    assert {*bins["cell"], *bins["device"]} == {"'=1+1", "'@phone"}
    assert bins["measured_dbm"].tolist() == pytest.approx(comparison.bins["measured_dbm"].tolist())

    (tmp_path / "scatter.pdf").write_text("annotated")
    (tmp_path / "bins.csv").unlink()
    with pytest.raises(PathskelError, match=r"^folder: .*scatter\.pdf .* was changed"):
        comparison.save(tmp_path)
    assert not (tmp_path / "bins.csv").exists()


def test_a_users_summary_is_refused_before_the_log_is_read(street, tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    command = ["compare", str(street.folder), "absent.csv", "--output", str(tmp_path)]
    with pytest.raises(PathskelError, match=r"^--output: .*summary\.json would be replaced"):
        CliRunner().invoke(app, command, catch_exceptions=False)
    assert (tmp_path / "summary.json").read_text() == "mine"
