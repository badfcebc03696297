import pytest

from pathskel.common.errors import PathskelError
from pathskel.pipeline.inputs.predictions import read_predictions


@pytest.mark.parametrize(
    "text",
    [
        "example_id,beam_1\na/b/0,7",
        "sep=;\nMy entry\nExample ID;Beam 1\na/b/0;7\n;",
        "# example_id beam_1\na/b/0 7",
        "# example_id,beam_1\na/b/0,7",
    ],
)
def test_an_entry_is_read_in_any_dialect(tmp_path, text):
    (file := tmp_path / "entry").write_text(text)
    assert read_predictions(file).to_dict("records") == [{"example_id": "a/b/0", "beam_1": "7"}]


def test_an_entry_without_ids_is_refused(tmp_path):
    (file := tmp_path / "entry").write_text("id,beam_1\n0,7")
    with pytest.raises(PathskelError, match="entry: no row has the head example_id"):
        read_predictions(file)
