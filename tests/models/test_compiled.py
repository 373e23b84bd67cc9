import os
import resource
import subprocess
import sys

import pytest

from models.compiled import _modules_with_loops
from models.curtailment.dc.settling import settle
from models.sampling import conditional
from tests.services import ROOT

CALLER = """
from callee import answer
from models.compiled import kernel

@kernel
def ask():
    return answer()

print(ask())
"""
INNER = "from models.compiled import inner as loop"
JITABLE = "from numba.extending import register_jitable, register_jitable as loop"


@pytest.fixture
def run(tmp_path):
    """Runs a kernel that gives `number`. Says whether it had to compile, and what it logged."""
    (caller := tmp_path / "caller.py").write_text(CALLER)

    def run(number, kind=INNER, limit=None, written=None, **variables):
        body = f"def answer():\n    return {written or number}\n"
        (tmp_path / "callee.py").write_text(f"{kind}\n@loop\n{body}")
        variables |= {"PYTHONPATH": ROOT, "NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, caller],
            capture_output=True,
            text=True,
            env=os.environ | variables,
            preexec_fn=limit,
        )
        assert done.stdout.strip() == str(number), done.stderr
        return "compiling" in done.stderr, done.stderr

    return run


@pytest.mark.parametrize("kind", [INNER, JITABLE])
def test_a_kernel_is_cached_until_a_loop_it_calls_has_changed(run, kind):
    assert [run(number, kind)[0] for number in (1, 1, 20)] == [True, False, True]


def test_a_kernel_is_compiled_again_for_a_constant_that_only_its_loop_imports(run, tmp_path):
    for number in 1, 20:
        (tmp_path / "constants.py").write_text(f"NUMBER = {number}\n")
        assert run(number, f"{INNER}\nfrom constants import NUMBER", written="NUMBER")[0]


def test_a_kernel_depends_on_the_loops_of_the_modules_that_it_names_and_on_the_lanes():
    assert "models.failure_modes.convolution" in _modules_with_loops(
        conditional._density.py_func, set()
    )
    assert "models.network.lanes" in _modules_with_loops(settle.py_func, set())


def with_a_hole(data):
    code = data.index(b"\x7fELF") + 64
    return data[:code] + bytes(512) + data[code + 512 :]


@pytest.mark.parametrize(("files", "damage"), [("*.nb?", lambda _: b""), ("*.nbc", with_a_hole)])
def test_a_damaged_cache_is_rebuilt(run, tmp_path, files, damage):
    run(7)
    for file in tmp_path.rglob(files):
        file.write_bytes(damage(file.read_bytes()))
    assert "damaged" in run(7)[1]
    assert run(7) == (False, "")


def test_a_full_disk_costs_only_the_cache(run):
    full = run(7, limit=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert "cannot be kept" in full[1]


def test_a_read_only_install_with_no_home(run, tmp_path):
    # Not even root can make a folder where a file is.
    (blocked := tmp_path / "__pycache__").touch()
    (temporary := tmp_path / "tmp").mkdir()
    homeless = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "TMPDIR": temporary}
    assert [run(7, **homeless)[0] for _ in range(2)] == [True, False]

    (folder,) = temporary.iterdir()
    folder.chmod(0o777)
    compiled, said = run(7, **homeless)
    assert compiled and "NUMBA_CACHE_DIR" in said, "what others could have written is not run"


def test_every_cached_loop_has_this_cache():
    sources = (path for path in (ROOT / "models").rglob("*.py") if path.name != "compiled.py")
    assert [path for path in sources if "cache=True" in path.read_text()] == []
