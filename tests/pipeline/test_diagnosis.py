"""What the doctor says of a GPU. A script that prints what Sionna would stands in for the trial."""

import sys

import pytest

from pathskel.pipeline.workspace import diagnosis

NO_OPTIX = "RuntimeError: Could not initialize OptiX!\n(near line 1)"


@pytest.mark.parametrize(
    ("device", "gpu_error", "status", "words"),
    [
        ("", None, "ok", "not used; PATHSKEL_DEVICE=cuda"),
        ("", NO_OPTIX, "absent", "no working OptiX"),
        ("cuda", None, "ok", "Sionna uses cuda"),
        ("cuda", NO_OPTIX, "problem", "no working OptiX"),
        ("cuda", "out of memory", "problem", "failed (out of memory); with PATHSKEL_DEVICE unset"),
        ("tpu", None, "problem", "no device 'tpu'"),
    ],
)
def test_llvm_is_not_blamed_for_the_gpu(monkeypatch, device, gpu_error, status, words):
    trial = f"""
import os, sys
print("cuda")
sys.exit({gpu_error!r} if os.environ["PATHSKEL_DEVICE"] == "cuda" else None)
"""
    monkeypatch.setattr(diagnosis, "_TRIAL", trial)
    monkeypatch.setenv("PATHSKEL_DEVICE", device)
    monkeypatch.delitem(sys.modules, "mitsuba", raising=False)
    *earlier, last = diagnosis._tracer()
    assert {finding.status for finding in earlier} <= {"ok"}
    assert last.status == status
    assert words in last.detail
    assert "LLVM" not in last.detail
