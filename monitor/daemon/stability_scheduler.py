"""The risk of transient instability, in a process of low priority that LOLP never waits for."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from adapters.history.entry import StorageError
from adapters.history.spool import Spool
from adapters.messages.exports import Exports
from adapters.messages.plain import plain
from adapters.messages.snapshots import TOPOLOGY, WEATHER
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Job
from monitor.daemon.scheduler import LOW_PRIORITY, LOW_PRIORITY_TIMEOUT_SECONDS, Scheduler
from monitor.daemon.worker import Worker, WorkFailedError

log = logging.getLogger(__name__)

COV = 0.1
BUDGET_SECONDS = 30.0
_TOPOLOGY_AND_WEATHER = *TOPOLOGY, *WEATHER


class StabilityScheduler(Scheduler):
    """The thread that keeps the risk of instability current."""

    def __init__(self, setup: GridSetup, exports: Exports, spool: Spool) -> None:
        arguments = setup.grid, setup.fault_model, setup.settings.seed
        worker = Worker(f"{__name__}:StabilityAssessor", *arguments, niceness=LOW_PRIORITY)
        super().__init__(setup.name, "stability", worker)
        self._setup, self._exports, self._spool = setup, exports, spool
        self._last: Job | None = None
        self._due_at = 0.0
        self.failure: str | None = None
        self.risk: dict[str, Any] | None = None
        if (noted := spool.note("stability")) and noted["basis"] == setup.stability_basis:
            self._last, self.risk = Job(**noted["job"]), noted["risk"]

    def work(self, newest: Job | None) -> bool:
        if newest is None or not self._is_due(newest):
            return False
        self._last, self._due_at = (
            newest,
            time.monotonic() + self._setup.settings.stability_interval,
        )
        risk = None
        try:
            snapshot = self._exports.snapshot(newest.condition, newest.mode)
            risk = self.worker.call("risk", snapshot, timeout=LOW_PRIORITY_TIMEOUT_SECONDS)
            self.failure = None
        except (InputError, WorkFailedError) as error:
            if (failure := f"no stability result: {error.args[0]}") != self.failure:
                self.log_failure("no stability result", error)
            self.failure = failure
        finally:
            # The figure for another condition must not stand in for one that has none.
            self.risk = risk
        noted = {"basis": self._setup.stability_basis, "job": vars(newest), "risk": risk}
        with suppress(StorageError):
            self._spool.record_stability(newest.digest, risk, stability=noted)
        return True

    def _is_due(self, job: Job) -> bool:
        """A change of topology or weather does not wait for the interval."""
        if (last := self._last) is None:
            return True
        changed = any(job.condition.get(x) != last.condition.get(x) for x in _TOPOLOGY_AND_WEATHER)
        return job.digest != last.digest and (changed or time.monotonic() >= self._due_at)

    def stop(self, patience_seconds: float = 0.0) -> None:
        super().stop(patience_seconds)


class StabilityAssessor:
    """What runs inside the worker."""

    def __init__(
        self, clock: Callable[[], float], grid: Grid, fault_model: Any, seed: int | None
    ) -> None:
        self._clock, self._grid, self._fault_model, self._seed = clock, grid, fault_model, seed

    def risk(self, snapshot: Snapshot) -> dict[str, Any]:
        from models.stability.risk import stability_risk

        found = stability_risk(
            self._grid,
            snapshot,
            self._fault_model,
            cov=COV,
            seed=self._seed,
            budget_seconds=BUDGET_SECONDS,
            clock=self._clock,
        )
        return plain(found)
