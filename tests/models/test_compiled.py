import subprocess
import sys

CALLER = """
from callee import answer
from models.compiled import kernel

@kernel
def ask():
    return answer()

print(ask())
"""


def test_a_kernel_is_cached_until_a_loop_it_calls_has_changed(tmp_path):
    def run(number):
        callee = f"from models.compiled import inner\n@inner\ndef answer():\n    return {number}\n"
        (tmp_path / "callee.py").write_text(callee)
        done = subprocess.run([sys.executable, caller], capture_output=True, text=True, check=True)
        return int(done.stdout), "compiling" in done.stderr

    (caller := tmp_path / "caller.py").write_text(CALLER)
    assert [run(1), run(1), run(20)] == [(1, True), (1, False), (20, True)]
