"""What-ifs, in a process of low priority that shares nothing with live monitoring."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from adapters.messages.exports import Exports
from adapters.messages.snapshots import Limits, decode, merge
from adapters.messages.values import at
from adapters.messages.what_if import IN_WORDS, changed, compared
from models.grid.snapshot import Snapshot
from monitor.daemon.acceptances import Acceptances
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Answer, Job
from monitor.daemon.live_result import LiveResult
from monitor.daemon.queued_worker import QueuedWorker

BUDGETS = 5
"""Someone is waiting for this one answer, and it will not be refined, so it gets more time."""


class WhatIfs:
    """Answers one grid's what-ifs in turn."""

    def __init__(
        self,
        setup: GridSetup,
        exports: Exports,
        learned: Path,
        live_result: LiveResult,
        acceptances: Acceptances,
    ) -> None:
        self._acceptances = acceptances
        self._setup, self._exports, self._live_result = setup, exports, live_result
        arguments = setup.grid, setup.settings.method, learned
        self._worker = QueuedWorker(
            "what-if", "monitor.daemon.assessing:WhatIfAssessor", *arguments
        )

    def answer(self, payload: bytes, explained: bool) -> dict[str, Any]:
        """The update is merged with the snapshot behind the present result, so the two compare.

        The changes in words under `what_if` are then made in turn, as `gridrisk assess` does.
        """
        exports, settings, shown = self._exports, self._setup.settings, self._live_result.shown
        now = shown.job.timestamp if shown else datetime.now(UTC).replace(microsecond=0)
        document = decode(payload, Limits(settings.max_message_bytes))
        in_words = IN_WORDS({"what_if": document.pop("what_if", [])})["what_if"]
        present = shown.job.condition if shown else {}
        update = exports.canonical_update(document, present, settings.timezone, now)
        condition = exports.canonical(merge(present, update))
        mode = settings.mode_of(exports.case, exports.snapshot(condition))
        job = Job("", condition, mode)
        snapshot = self._acceptances.snapshot(job, self._acceptances.in_force())
        if shown:
            snapshot = compared(exports.snapshot(present), snapshot, exports.case)
        for number, change in enumerate(in_words):
            with at(f"what_if[{number}]"):
                snapshot = changed(snapshot, exports.case, change)
        message = self._live_result.compose(job, self._ask(snapshot, explained))
        return message | {"snapshot": condition, "present": shown and shown.message}

    def overloads(self) -> dict[str, Any] | None:
        """Those of the live result, with no list cut short. None without a dispatch."""
        shown = self._live_result.shown
        if not (shown and shown.message["operating"]):
            return None
        snapshot = self._exports.snapshot(shown.job.condition, shown.job.mode)
        timeout = BUDGETS * self._setup.settings.worker_timeout
        found = self._worker.ask("overloads", snapshot, timeout=timeout)
        return {"timestamp": shown.message["timestamp"]} | found

    def close(self) -> None:
        self._worker.close()

    def _ask(self, snapshot: Snapshot, explained: bool) -> Answer:
        budget = BUDGETS * self._setup.settings.budget
        timeout = 2 * budget + BUDGETS * self._setup.settings.worker_timeout
        return self._worker.ask("what_if", snapshot, budget, explained, timeout=timeout)
