import os
import signal
from argparse import Namespace

import pytest

from adapters.cases import load_case
from models.grid.snapshot import Snapshot
from models.study.study import study
from models.study.subject import subject_of
from monitor import parallel
from tests.random_grids import NOW


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    where = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **where) as started:
        yield started


@pytest.mark.parametrize("method", ["crude", "ce-elm"])
def test_a_killed_worker_costs_only_time(cluster, method):
    subject = subject_of(load_case("rts79"), Snapshot(NOW), "dc", None)
    cov = {"crude": 0.0045, "ce-elm": 0.01}[method]
    alone = list(study(subject, method, cov, seed=7))
    assert len(alone) > 4

    shared = []
    with parallel.mapper(Namespace(scheduler=cluster.scheduler_address, workers=None)) as mapper:
        for progress in study(subject, method, cov, 7, mapper):
            shared.append(progress)
            if len(shared) == 2:
                os.kill(cluster.workers[0].pid, signal.SIGKILL)
    assert shared == alone


def test_a_scheduler_that_is_not_there_is_bad_input(gridrisk):
    code, _, err = gridrisk("study", "--case", "rbts", "--scheduler", "nonsense://127.0.0.1:1")
    assert code == 2 and "--scheduler" in err


def test_workers_with_several_threads():
    """That is Dask's default. No two threads may share an engine."""
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    subject = subject_of(load_case("rts79"), Snapshot(NOW), "dc", None)
    where = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=4, **where) as cluster,
        parallel.mapper(Namespace(scheduler=cluster.scheduler_address, workers=None)) as mapper,
    ):
        pid = cluster.workers[0].pid
        shared = list(study(subject, "crude", 0.004, 7, mapper))
        assert cluster.workers[0].pid == pid
    assert shared == list(study(subject, "crude", 0.004, seed=7))
