import gc

import pytest


@pytest.fixture(autouse=True)
def free_scenes():
    """Dr.Jit compiles the materials of every live scene into a kernel, and scenes are cyclic."""
    gc.collect()
