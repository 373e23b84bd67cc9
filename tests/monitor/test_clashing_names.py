import os
import subprocess
import sys

import pytest

from tests.services import ROOT


def run_beside(folder, file):
    (folder / file).parent.mkdir(exist_ok=True)
    (folder / file).touch()
    (script := folder / "script.py").write_text("import monitor\nmonitor.load_case('rbts')")
    environment = os.environ | {"PYTHONPATH": ROOT}
    return subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)


@pytest.mark.parametrize("file", ["models.py", "adapters.py", "models/__init__.py"])
def test_a_file_that_hides_one_of_our_packages_is_named(tmp_path, file):
    said = run_beside(tmp_path, file).stderr.splitlines()[-1]
    assert f"{tmp_path / file.removesuffix('/__init__.py')} hides gridrisk's own" in said


def test_a_folder_of_data_with_such_a_name_does_no_harm(tmp_path):
    assert run_beside(tmp_path, "models/north.csv").returncode == 0
