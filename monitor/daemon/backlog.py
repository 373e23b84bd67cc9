"""The snapshots that were skipped for a newer one, shared among the workers that fill them in."""

import threading
import time
from collections import deque

from adapters.history.spool import Spool
from adapters.messages.snapshots import TOPOLOGY
from monitor.daemon.job import Job

_WINDOW = 2000
"""So many of the newest are put in order at a time."""
_LONGEST_RUN = 50
_PAUSE_SECONDS = 5.0


class Backlog:
    """Hands out runs of snapshots that are alike, since the engine is quickest on those."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self._lock = spool, threading.Lock()
        self._runs: deque[list[Job]] = deque()
        self._taken: dict[object, list[Job]] = {}
        self._resume_at = 0.0
        self.live: Job | None = None
        """The last that was assessed as the newest. None after it has been skipped yet."""
        self.seconds_each = 0.0
        """What the last assessment took."""

    @property
    def seconds(self) -> float:
        """About how long one worker would need."""
        return self._spool.backlog * self.seconds_each

    def next_for(self, worker: object) -> Job | None:
        """The same one, and to no other worker, until its outcome is in the spool."""
        if not self._spool.backlog or time.monotonic() < self._resume_at:
            return None
        with self._lock:
            while run := self._taken.get(worker) or self._take_run(worker):
                # Read again, since a late export may have revised it.
                if entry := self._spool.awaiting(run[-1].digest):
                    return Job.of(entry)
                run.pop()
        return None

    def release(self, worker: object) -> None:
        """Leaves the rest of its run to the others."""
        with self._lock:
            self._taken.pop(worker, None)

    def pause(self) -> None:
        """For when an outcome could not be stored."""
        self._resume_at = time.monotonic() + _PAUSE_SECONDS

    def _take_run(self, worker: object) -> list[Job]:
        if not self._runs and (live := self.live):
            taken = {job.digest for run in self._taken.values() for job in run}
            entries = self._spool.backlog_batch(live.timestamp, _WINDOW)
            self._runs.extend(_runs([Job.of(x) for x in entries if x.digest not in taken]))
        self._taken[worker] = self._runs.popleft() if self._runs else []
        return self._taken[worker]


def _runs(newest_first: list[Job]) -> list[list[Job]]:
    """Each has one topology and mode, and ends with its highest load. The newest's comes first."""
    alike: dict[str, list[Job]] = {}
    for job in newest_first:
        key = repr([job.mode, *map(job.condition.get, TOPOLOGY)])
        alike.setdefault(key, []).append(job)
    runs = []
    for jobs in alike.values():
        jobs.sort(key=_load_mw, reverse=True)
        runs += [jobs[at : at + _LONGEST_RUN][::-1] for at in range(0, len(jobs), _LONGEST_RUN)]
    return runs


def _load_mw(job: Job) -> float:
    """Only for ordering: it leaves out the loads that the snapshot does not give."""
    return job.condition.get("total_load_mw") or sum(job.condition.get("loads_mw", {}).values())
