"""state-0.1.0.tar.gz is the state folder of commit 0b69b3c, killed with its database down.

It had assessed the RBTS with G1 out, and an update to 150 MW. Updates to 160 and 170 MW were
waiting in the spool.
"""

import tarfile
from pathlib import Path

import numpy as np
import pytest

from adapters.cases import load_case
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.markov.priors import Priors
from tests.feeds import at, snapshot
from tests.services import Daemon, wait_for


@pytest.fixture
def state(tmp_path):
    with tarfile.open(Path(__file__).with_name("state-0.1.0.tar.gz")) as archive:
        archive.extractall(tmp_path / "state" / "rbts", filter="data")
    return tmp_path / "state" / "rbts"


def test_what_was_learned_is_restored(state):
    with np.load(state / "learned.npz") as file:
        arrays = dict(file)
    assessor = Assessor(load_case("rbts"), Method(), lambda: 0.0)
    assessor.restore(arrays)
    kept = assessor.learned() | Priors.from_arrays(arrays).arrays()
    assert kept["modes"].tolist() == ["day"]
    for name in arrays.keys() & kept.keys():
        assert np.array_equal(kept[name], arrays[name]), name


def test_the_daemon_takes_up_the_spool(state, tmp_path):
    with Daemon(tmp_path, "rbts", cov=0.1, budget=60, log_level="debug") as daemon:
        wait_for(lambda: (daemon.latest() or {}).get("timestamp") == at(180))
        merged = daemon.assess(snapshot(240), "update")
        assert (merged["mode"], merged["state"], merged["total_load_mw"]) == (
            "day",
            "contingency",
            170,
        )
        history = "SELECT total_load_mw, lolp FROM risk_history WHERE horizon = '1h'"
        wait_for(lambda: len(daemon.sql(history)) == 5)
        loads, lolps = zip(*daemon.sql(f"{history} ORDER BY timestamp"), strict=True)
    assert loads == (185, 150, 160, 170, 170)
    assert lolps[:2] == (0.0027165609716262936, 0.00011096330298235377)
    log = daemon.log.read_text()
    assert "restored" in log and "rebuilt" not in log
