import json
import os
from pathlib import Path

import pytest

from monitor.cli import main


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI everything a test needs is installed, so a skip there is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def test_data():
    """The folder that holds `data/` (published grids) and `reference/` (right answers)."""
    folder = os.environ.get("GRIDRISK_TEST_DATA")
    if not folder:
        pytest.skip("GRIDRISK_TEST_DATA is not set")
    path = Path(folder).resolve()
    return path if (path / "reference").is_dir() else path.parent


@pytest.fixture
def gridrisk(capsys):
    """Runs a command line, and gives its exit code, standard output and standard error."""

    def run(*argv):
        code = main([str(word) for word in argv])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def gridrisk_json(gridrisk):
    """Runs a command line that must succeed, and gives its JSON."""

    def run(*argv):
        code, out, err = gridrisk(*argv, "--json")
        assert code == 0, err
        return json.loads(out)

    return run
