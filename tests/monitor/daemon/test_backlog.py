from contextlib import closing

import numpy as np

from adapters.history.spool import Spool
from monitor.daemon.backlog import Backlog
from monitor.daemon.job import Job
from tests.feeds import entry


def test_workers_share_it_so_that_each_snapshot_is_assessed_once_beside_its_like(tmp_path):
    rng = np.random.default_rng(0)
    entries = [entry(second, outages=[f"G{second % 3}"]) for second in range(300)]
    done = {"one": [], "other": []}
    with closing(Spool(tmp_path / "spool.db", 2**30)) as spool:
        spool.add(entries)
        backlog = Backlog(spool)
        backlog.live = Job.of(entries[279])
        while spool.backlog > 20:
            worker = str(rng.choice(list(done)))
            if rng.random() < 0.01:
                backlog.release(worker)
            elif job := backlog.next_for(worker):
                assert job == backlog.next_for(worker) != backlog.next_for(*done.keys() - {worker})
                spool.record(job.digest, {"state": "normal"})
                done[worker].append(job)
        assert backlog.next_for("one") is None, "the rest may yet be live"
    digests = [job.digest for jobs in done.values() for job in jobs]
    assert sorted(digests) == sorted(each.digest for each in entries[:280])
    for jobs in done.values():
        outages = np.array([job.condition["outages"][0]["id"] for job in jobs])
        assert (outages[1:] != outages[:-1]).sum() < 10
