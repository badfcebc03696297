"""The choice of Mitsuba's variant, with a stand-in for Mitsuba on a machine with a CUDA GPU."""

import sys

import pytest

from pathskel.common.errors import PathskelError
from pathskel.raytrace.sionna import device
from pathskel.raytrace.sionna import scene as sionna_scene

LLVM, CUDA = "llvm_ad_mono_polarized", "cuda_ad_mono_polarized"


class Mitsuba:
    current = None

    def variant(self):
        return self.current

    def set_variant(self, name):
        if name not in (LLVM, CUDA):
            raise ImportError(name)
        self.current = name


@pytest.fixture
def mitsuba(monkeypatch):
    monkeypatch.delenv("PATHSKEL_DEVICE", raising=False)
    monkeypatch.setitem(sys.modules, "mitsuba", Mitsuba())
    return sys.modules["mitsuba"]


@pytest.mark.parametrize(
    ("asked", "before", "after"),
    [("", None, LLVM), (" CUDA", None, CUDA), ("", CUDA, CUDA), ("cuda", LLVM, LLVM)],
)
def test_the_cpu_is_used_unless_the_user_chose_otherwise(
    mitsuba, monkeypatch, asked, before, after
):
    monkeypatch.setenv("PATHSKEL_DEVICE", asked)
    mitsuba.current = before
    device.start_mitsuba()
    assert mitsuba.current == after


def test_a_gpu_needs_no_llvm(mitsuba, monkeypatch, tmp_path):
    monkeypatch.setenv("DRJIT_LIBLLVM_PATH", str(tmp_path / "gone.so"))
    monkeypatch.setenv("PATHSKEL_DEVICE", "cuda")
    device.start_mitsuba()
    assert mitsuba.current == CUDA


@pytest.mark.parametrize(
    ("asked", "before", "message"),
    [
        ("gpu", None, "PATHSKEL_DEVICE: no device 'gpu'; give cpu, cuda, metal"),
        ("metal", None, "PATHSKEL_DEVICE: Mitsuba finds no metal GPU; unset it"),
        ("", "scalar_rgb", "variant is scalar_rgb, in which Sionna cannot trace"),
    ],
)
def test_no_other_device_takes_the_place_of_one_that_fails(
    mitsuba, monkeypatch, asked, before, message
):
    monkeypatch.setenv("PATHSKEL_DEVICE", asked)
    mitsuba.current = before
    with pytest.raises(PathskelError, match=message):
        device.start_mitsuba()


def test_a_missing_optix_is_named_when_a_scene_is_loaded(monkeypatch, tmp_path):
    def load_scene(*_, **__):
        raise RuntimeError('could not instantiate plugin "scene": Could not initialize OptiX!')

    monkeypatch.setattr(sionna_scene.rt, "load_scene", load_scene)
    with pytest.raises(PathskelError, match=r"no working OptiX.*unset PATHSKEL_DEVICE"):
        sionna_scene.load_scene(tmp_path, 28e9)
