from canyon import write_canyon
from workspaces import run


def test_faults_are_listed_and_the_status_is_1(tmp_path):
    write_canyon(tmp_path / "street", spacing_m=6.0)
    (tmp_path / "street/links.parquet/site-00001.parquet").unlink()
    assert run(tmp_path, "pathskel verify street", status=1).splitlines()[-2:] == [
        "links.parquet/site-00001.parquet: missing",
        "error: street has 1 fault; fetch the dataset again, or rebuild it with `dvc repro`",
    ]
