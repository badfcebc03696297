import os
import sys
from unittest.mock import Mock

import pytest

from pathskel.common.errors import PathskelError
from pathskel.raytrace.sionna import llvm

VARIABLE = "DRJIT_LIBLLVM_PATH"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """An empty machine, and the function that puts files on it."""
    monkeypatch.setenv(VARIABLE, "")
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "venv"))
    monkeypatch.setattr(llvm, "_WHEEL", "no-such-wheel")
    patterns = [f"{tmp_path}{pattern}" for pattern in llvm._SYSTEM_PATTERNS]
    monkeypatch.setattr(llvm, "_SYSTEM_PATTERNS", patterns)

    def put(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).touch()
        return tmp_path / names[0]

    return put


def test_the_environments_library_comes_before_a_newer_one_of_the_system(install):
    own = install("venv/lib/libLLVM.so.20.1", "usr/lib/x86_64-linux-gnu/libLLVM.so.23.1")
    assert llvm.choose_llvm() == own
    assert os.environ[VARIABLE] == str(own)


@pytest.mark.parametrize(
    "name",
    [
        "usr/lib/x86_64-linux-gnu/libLLVM-21.so.1",
        "usr/lib/aarch64-linux-gnu/libLLVM.so.21.1",
        "usr/lib/llvm-21/lib/libLLVM.so",
        "usr/lib64/libLLVM.so.21.1",
        "opt/homebrew/Cellar/llvm/21.1.0/lib/libLLVM.dylib",
        "opt/homebrew/Cellar/llvm@21/21.1.0/lib/libLLVM.dylib",
    ],
)
def test_the_systems_newest_is_chosen(install, name):
    newest = install(name, "usr/lib/libLLVM-19.so", "venv/lib/libLLVM-15.so")
    assert llvm.choose_llvm() == newest


def test_old_or_other_libraries_are_refused_with_what_to_install(install):
    install("usr/lib/libLLVM-15.so.1", "usr/lib/libLLVMSPIRVLib.so.20", "venv/lib/libLLVM-20.a")
    with pytest.raises(PathskelError, match=r"libLLVM 19 or later.*apt install libllvm19"):
        llvm.choose_llvm()


def test_the_users_setting_is_kept(install, monkeypatch):
    own = install("mine/anything.so", "venv/lib/libLLVM.so.23.1")
    monkeypatch.setenv(VARIABLE, str(own))
    assert llvm.choose_llvm() == own


def test_a_setting_that_names_no_file_is_an_error(install, monkeypatch, tmp_path):
    monkeypatch.setenv(VARIABLE, str(tmp_path / "gone.so"))
    with pytest.raises(PathskelError, match=rf"{VARIABLE}: .*gone.so is not a file"):
        llvm.choose_llvm()


@pytest.mark.parametrize(("major", "message"), [(15, "libLLVM 15, with which"), (0, "no libLLVM")])
def test_an_earlier_import_that_took_an_unfit_library_is_an_error(
    install, monkeypatch, major, message
):
    install("venv/lib/libLLVM.so.23.1")
    drjit = Mock(has_backend=lambda _: major > 0)
    drjit.detail.llvm_version.return_value = (major, 0, 6)
    monkeypatch.setitem(sys.modules, "drjit", drjit)
    with pytest.raises(PathskelError, match=rf"{message}.*set {VARIABLE} to .*libLLVM.so.23.1"):
        llvm.load_llvm()
