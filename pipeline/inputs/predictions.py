"""The file of predictions that `pathskel score` is given."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from pathskel.common.errors import PathskelError
from pathskel.pipeline.inputs.files import unpacked
from pathskel.pipeline.inputs.heads import candidates, words
from pathskel.pipeline.inputs.table import Wanted, read_csv

_WITH_EXAMPLES = Wanted(
    is_header=lambda cells: len(cells) > 1 and any(candidates(cells, "example")),
    value_at=lambda _: None,
    remedy="no row has the head example_id beside another; write the columns example_id and beam_1",
)


def read_predictions(file: Path) -> pd.DataFrame:
    """The table in a Parquet or CSV file. The scorer checks its columns and cells."""
    try:
        with unpacked(file) as files:
            if len(files) != 1:
                raise ValueError(f"it holds {len(files)} files; give the one table of predictions")
            if files[0].kind == "parquet":
                return pd.read_parquet(files[0].path)
            rows = pd.concat(read_csv(files[0].path, _WITH_EXAMPLES))
            return rows.rename(columns=lambda head: "_".join(words(head)))
    except FileNotFoundError:
        raise PathskelError(f"there is no file {file}; check the path") from None
    except (pa.ArrowException, OSError):
        raise PathskelError(f"{file} is damaged or cut short; write it again") from None
    except ValueError as error:
        raise PathskelError(f"{file}: {error}") from None
