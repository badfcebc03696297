"""Columns of numbers in a form that is small inside a page. assets/unpack.js reverses it."""

import base64
import gzip
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

_MISSING = np.iinfo(np.int32).min


class Packed(TypedDict):
    packed: str
    step: float


def pack(values: ArrayLike, step: float = 1) -> Packed:
    """Round to multiples of `step`, and compress. NaN is kept."""
    counts = np.round(np.asarray(values, dtype=np.float64).ravel() / step)
    whole = np.where(np.isfinite(counts), counts, _MISSING).astype("<i4")
    # With each of the four bytes in a run of its own, the nearly constant high ones cost nothing.
    planes = whole.view(np.uint8).reshape(-1, 4).T.tobytes()
    zipped = gzip.compress(planes, compresslevel=6, mtime=0)
    return {"packed": base64.b64encode(zipped).decode("ascii"), "step": step}


def data_uri(content: bytes, media_type: str) -> str:
    """A file as the `src` of an image."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode('ascii')}"
