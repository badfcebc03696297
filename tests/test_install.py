"""What an install does on a machine that lacks some dependency's wheels."""

import platform
import runpy
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
from workspaces import run

CHECKOUT = Path(__file__).parents[1]


def test_an_intel_mac_is_told_why_not(monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    monkeypatch.setitem(sys.modules, "setuptools", Mock())
    with pytest.raises(SystemExit, match=r"on an Intel Mac.*use Linux"):
        runpy.run_path(str(CHECKOUT / "setup.py"))


@pytest.mark.parametrize(("minor", "learn"), [(14, "learn,"), (15, "")])
def test_make_asks_for_tensorflow_only_where_it_is_built(tmp_path, minor, learn):
    python = tmp_path / "bin/python"
    python.parent.mkdir()
    pretend = f"import sys; sys.version_info = (3, {minor}, 0)"
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" -S -c "{pretend}; $2"\n')
    python.chmod(0o755)
    commands = run(CHECKOUT, f"make --dry-run VENV={tmp_path} repro", MAKEFLAGS="")
    assert f'".[{learn}cluster,dev,docs]"' in commands
    assert ("it was left out" in commands) == (not learn)
