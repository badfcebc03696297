import subprocess
import sys


def test_a_cached_loop_runs_without_the_compiler_being_set_up(tmp_path):
    (tmp_path / "use.py").write_text(
        "import sys\n"
        "from pathskel.common.compiled import compiled\n"
        "@compiled\n"
        "def twice(number):\n"
        "    return 2 * number\n"
        "print(twice(21), 'numba.np.linalg' in sys.modules)"
    )
    printed = [subprocess.check_output([sys.executable, tmp_path / "use.py"]) for _ in range(2)]
    assert [text.split() for text in printed] == [[b"42", b"True"], [b"42", b"False"]]
