import os
import subprocess
import sys


def test_processes_that_compile_for_other_types_at_once_each_keep_their_code(tmp_path):
    (tmp_path / "use.py").write_text(
        "import os, sys, time\n"
        "from numba.core.caching import IndexDataCacheFile as File\n"
        "from pathskel.common.compiled import compiled\n"
        "save = File._save_index\n"
        "File._save_index = lambda *given: (time.sleep(0.5), save(*given))\n"
        "@compiled\n"
        "def twice(number):\n"
        "    return 2 * number\n"
        "if sys.argv[1] == 'compile':\n"
        "    twice(1j), twice(1.5 if os.fork() else 1)\n"
        "else:\n"
        "    print(twice(1), twice(1.5), len(twice.stats.cache_misses))"
    )
    for action in ("compile", "load"):
        printed = subprocess.check_output([sys.executable, tmp_path / "use.py", action])
    assert printed.split() == [b"2", b"3.0", b"0"]


def test_a_run_that_compiles_and_one_that_loads_agree_to_the_bit(tmp_path):
    program = (
        "import numpy as np\n"
        "from pathskel.analysis.channel.kernels import pair_patterns\n"
        "rng = np.random.default_rng(0)\n"
        "packed = rng.random((99, 7, 64), np.float32)\n"
        "tx, rx = rng.random((2, 2, 99, 4), np.float32)\n"
        "widths, valid = 8 * rng.integers(1, 9, 99), np.ones((99, 4), bool)\n"
        "caught = pair_patterns(packed, widths, tx, rx, valid, np.float32([8, 8, 4, 2]), 1)\n"
        "print(len(pair_patterns.stats.cache_hits), hash(tuple(caught.ravel().tolist())))"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiling, loading = (
        subprocess.check_output([sys.executable, "-c", program], env=env).split() for _ in range(2)
    )
    assert (compiling[0], loading[0]) == (b"0", b"1")
    assert compiling[1] == loading[1]
