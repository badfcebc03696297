"""Records: how compiled code keeps its data, in a form that mypy can check.

numba reads a field of a structured NumPy array as an attribute, as in `beams[3].cell`. A subclass
of `Record` declares those fields once. NumPy gets its `dtype`, and mypy gets its annotations.
"""

from inspect import get_annotations
from typing import ClassVar, Protocol, TypeVar

import numpy as np

NONE = -1
"""An index that points at nothing."""

_FORMATS = {int: np.int32, float: np.float64, complex: np.complex128}
_Row = TypeVar("_Row")


class Record:
    """The layout of a row of a structured array. A field is a number or another record."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        fields = [
            (name, _FORMATS.get(kind) or kind.dtype) for name, kind in get_annotations(cls).items()
        ]
        cls.dtype = np.dtype(fields, align=True)


class Records(Protocol[_Row]):
    """A structured array as compiled code sees it. `np.asarray` gives Python its columns."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> _Row: ...

    def __setitem__(self, index: int, row: _Row, /) -> None: ...
