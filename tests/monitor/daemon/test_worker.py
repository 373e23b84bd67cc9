import os
import threading
import time
from contextlib import closing

import pytest

from monitor.daemon.worker import GaveWay, Worker, WorkerLostError, WorkFailedError


class Trouble:
    def __init__(self, clock):
        self.clock, self.pid, self.exit, self.sleep = clock, os.getpid, os._exit, time.sleep

    def work_for_ever(self):
        while self.clock():
            time.sleep(0.001)


def test_it_survives_an_error_and_an_interruption_but_not_a_hang():
    with closing(Worker("tests.monitor.daemon.test_worker:Trouble")) as worker:
        worker.start()
        pid = worker.call("pid", timeout=60)
        with pytest.raises(WorkFailedError, match="TypeError"):
            worker.call("sleep", "long", timeout=60)
        threading.Timer(0.05, worker.interrupt).start()
        with pytest.raises(GaveWay):
            worker.call("work_for_ever", timeout=60, gives_way=True)
        assert worker.call("pid", timeout=60) == pid != os.getpid()

        with pytest.raises(WorkerLostError, match="hung"):
            worker.call("work_for_ever", timeout=0.2)
        worker.start()
        with pytest.raises(WorkerLostError, match="exit code 3"):
            worker.call("exit", 3, timeout=60)
        assert not worker.alive
