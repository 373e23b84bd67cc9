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


class _Carried(type(Path())):
    """A test that reaches for a file which the repository does not carry is skipped."""

    def __truediv__(self, name):
        if not (path := super().__truediv__(name)).exists():
            pytest.skip(f"{name} is not in the repository, and GRIDRISK_TEST_DATA is not set")
        return path


@pytest.fixture(scope="session")
def test_data():
    """The folder that holds `data/` (published grids) and `reference/` (right answers).

    Without one, there are still the answers for the built-in cases.
    """
    folder = os.environ.get("GRIDRISK_TEST_DATA")
    if not folder:
        return _Carried(__file__).with_name("carried")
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
