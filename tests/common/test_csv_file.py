import csv
from pathlib import Path

import pandas as pd
import pytest

from pathskel.common.csv_file import write_csv

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1", "\uff1d1"]
HARMLESS = ["-5", "+1.5e-3", "a=b", "0:4.8e-05"]


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_text_is_no_formula_and_numbers_stay_numbers(tmp_path, kind):
    cells = pd.Series([*FORMULAS, *HARMLESS, None], dtype=kind)
    table = pd.DataFrame({"=head": cells, "power_dbm": -1 / 3, "count": -2, "los": True})
    before = table.copy()
    write_csv(tmp_path / "table.csv", table, "%.3g")
    with (tmp_path / "table.csv").open(newline="", encoding="utf-8") as stream:
        head, *rows = csv.reader(stream)
    assert head == ["'=head", "power_dbm", "count", "los"]
    expected = [*(f"'{text}" for text in FORMULAS), *HARMLESS, ""]
    assert rows == [[text, "-0.333", "-2", "True"] for text in expected]
    assert table.equals(before)


@pytest.mark.parametrize("line_end", ["\r", "\n", "\r\n"])
def test_a_line_end_within_text_begins_no_row(tmp_path, line_end):
    write_csv(tmp_path / "table.csv", pd.DataFrame({"cell": [f"a{line_end}=1+1"], "bins": 2}))
    with (tmp_path / "table.csv").open(newline="", encoding="utf-8") as stream:
        _, (cell, bins) = csv.reader(stream)
    assert (cell.splitlines(), bins) == (["a", "=1+1"], "2")


def test_no_other_module_writes_csv():
    root = Path(__file__).parents[2]
    layers = ("analysis", "common", "dataset", "pipeline", "raytrace")
    files = (file for layer in layers for file in (root / layer).rglob("*.py"))
    assert [file.name for file in files if b".to_csv(" in file.read_bytes()] == ["csv_file.py"]
