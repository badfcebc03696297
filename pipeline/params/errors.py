"""Errors that are the fault of one key of the params."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pathskel.common.errors import ArgumentError, PathskelError


class ParamsError(PathskelError):
    """A bad value under a dotted key, such as `trace.range_m`, with the remedy."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"params.yaml: {self.key}: {self.problem}"


@contextmanager
def arguments_from(keys: Mapping[str, str]) -> Iterator[None]:
    """Report a library's complaint about an argument under the key that the value came from.

    Args:
        keys: The key of each argument, as in `{"range_m": "trace.range_m"}`.
    """
    try:
        yield
    except ArgumentError as error:
        if error.argument not in keys:
            raise
        raise ParamsError(keys[error.argument], error.problem) from None
