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
