import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import grimp

from pathskel.raytrace.solvers.chain import jit


def test_the_cache_is_named_after_every_file_that_a_kernel_can_read():
    graph = grimp.build_graph("pathskel.raytrace", "pathskel.common", cache_dir=None)
    compiled = graph.find_modules_that_directly_import(jit.__name__)
    read = compiled.union(*map(graph.find_upstream_modules, compiled))

    assert {"pathskel.raytrace.slab", "pathskel.raytrace.solvers.types"} <= read
    assert {Path(find_spec(name).origin) for name in read} <= set(jit.SOURCES)


def test_a_cached_kernel_runs_without_the_compiler_being_set_up(tmp_path):
    (tmp_path / "use.py").write_text(
        "import sys\n"
        f"from {jit.__name__} import kernel\n"
        "@kernel\n"
        "def twice(number):\n"
        "    return 2 * number\n"
        "print(twice(21), 'numba.np.linalg' in sys.modules)"
    )
    printed = [subprocess.check_output([sys.executable, tmp_path / "use.py"]) for _ in range(2)]
    assert [text.split() for text in printed] == [[b"42", b"True"], [b"42", b"False"]]
