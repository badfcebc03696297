from importlib.util import find_spec
from pathlib import Path

import grimp

from pathskel.raytrace.compiled import jit


def test_the_cache_is_named_after_every_file_that_a_kernel_can_read():
    graph = grimp.build_graph("pathskel.raytrace", "pathskel.common", cache_dir=None)
    compiled = graph.find_modules_that_directly_import(jit.__name__)
    read = compiled.union(*map(graph.find_upstream_modules, compiled))

    assert {"pathskel.raytrace.scene.slab", "pathskel.raytrace.fields.interface"} <= read
    assert {Path(find_spec(name).origin) for name in read} <= set(jit.SOURCES)
