"""NumPy arrays to Arrow columns and back, without copying.

`pyarrow.array` and `to_numpy` would do, but they import pandas, which takes as long as tracing
thousands of links.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, DTypeLike, NDArray


def numbers(
    values: ArrayLike, dtype: DTypeLike, valid: NDArray[np.bool_] | None = None
) -> pa.Array:
    """A column of numbers, null where `valid` is false."""
    array = np.ascontiguousarray(values, dtype=dtype)
    buffers = [None if valid is None else _bits(valid), pa.py_buffer(array)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), buffers)


def flags(values: NDArray[np.bool_]) -> pa.Array:
    """A column of booleans."""
    return pa.Array.from_buffers(pa.bool_(), len(values), [None, _bits(values)])


def strings(letters: bytes, lengths: ArrayLike) -> pa.Array:
    """A column that cuts `letters` into strings of the given lengths."""
    offsets = offsets_of(lengths)
    buffers = [None, offsets.buffers()[1], pa.py_buffer(letters)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def offsets_of(lengths: ArrayLike) -> pa.Array:
    """Where each of a column's strings or lists starts, and where the last one ends."""
    return numbers(np.concatenate([[0], np.cumsum(lengths)]), np.int32)


def table_of(columns: dict[str, pa.Array]) -> pa.Table:
    """A table in which only the columns that have nulls may have any, which is faster to store."""
    fields = [pa.field(name, array.type, array.null_count > 0) for name, array in columns.items()]
    return pa.Table.from_arrays(list(columns.values()), schema=pa.schema(fields))


def values_of(column: pa.ChunkedArray) -> NDArray[Any]:
    """The values of a numeric column that has no nulls."""
    chunks = [np.from_dlpack(chunk) for chunk in column.chunks if len(chunk)]
    return np.concatenate(chunks) if chunks else np.empty(0, dtype=np.int32)


def _bits(values: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(values, bitorder="little"))
