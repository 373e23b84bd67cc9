"""The live result: composed, stored, and then shown everywhere at once."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adapters.history.entry import StorageError
from adapters.history.spool import Spool
from adapters.messages.plain import plain
from adapters.mqtt.session import Session
from models.arrays import Floats
from models.markov import learning
from monitor.daemon.archiver import Archiver
from monitor.daemon.continuity import with_doubt
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Answer, Job

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Shown:
    job: Job
    message: dict[str, Any]
    rates_per_hour: Floats


class LiveResult:
    """One thread posts. Any may call `refresh_doubt`, or read `shown`, which is never changed."""

    def __init__(
        self,
        setup: GridSetup,
        spool: Spool,
        archiver: Archiver,
        session: Session,
        doubt: Callable[[Job], str | None],
    ) -> None:
        self._setup, self._spool, self._archiver, self._session = setup, spool, archiver, session
        self._counted, self._doubt, self._showing = archiver.counted, doubt, threading.RLock()
        self.shown: Shown | None = None
        # A result worked out for other data, or by another method, is not this grid's.
        if (noted := spool.note("shown")) and noted["basis"] == setup.basis:
            self._show(Shown(Job(**noted["job"]), noted["message"], np.array(noted["rates"])))

    def post(self, job: Job, answer: Answer, for_history: bool) -> None:
        """A refinement keeps the explanation that its snapshot already has."""
        if for_history:
            try:
                self._spool.record(job.digest, self.qualified(job, answer.result))
                self._archiver.flush()
            except StorageError as error:
                log.debug("%s: a result is live but not stored: %s", self._setup.name, error)
        message = self.compose(job, answer)
        if self.shown and self.shown.job == job:
            message["explanation"] = self.shown.message["explanation"]
        self._show(Shown(job, message, answer.rates_per_hour))

    def explain(self, explanation: dict[str, Any]) -> None:
        if shown := self.shown:
            self._show(replace(shown, message=shown.message | {"explanation": explanation}))

    def refresh_markov(self, rates_per_hour: Floats | None = None) -> None:
        """After a new prior, or when results that came late have changed the counts."""
        shown, counted = self.shown, self._archiver.counted
        if shown is None or (rates_per_hour is None and counted is self._counted):
            return
        self._counted = counted
        rates = shown.rates_per_hour if rates_per_hour is None else rates_per_hour
        markov = self._markov(shown.job.mode, shown.message["state"], rates)
        if markov != shown.message["markov"]:
            self._show(Shown(shown.job, shown.message | {"markov": markov}, rates))

    def refresh_doubt(self) -> None:
        """The result stands, but what is known of the feed behind it may have changed."""
        with self._showing:
            if (shown := self.shown) and self.qualified(shown.job, shown.message) != shown.message:
                self._show(shown)

    def qualified(self, job: Job, result: dict[str, Any]) -> dict[str, Any]:
        """No result is stored or shown without this."""
        return with_doubt(result, self._doubt(job))

    def compose(self, job: Job, answer: Answer) -> dict[str, Any]:
        """The result message."""
        result = self.qualified(job, answer.result)
        return {
            "grid": self._setup.name,
            "timestamp": result["timestamp"],
            "mode": job.mode,
            **result,
            "markov": self._markov(job.mode, result["state"], answer.rates_per_hour),
            "explanation": result.get("explanation"),
        }

    def _markov(self, mode: str, state: Any, rates_per_hour: Floats) -> dict[str, Any]:
        """The database's counts, and those since that only the spool has."""
        settings, counted = self._setup.settings, self._archiver.counted
        counting, none = settings.counting, np.zeros((3, 3))
        recent = counted.tail + self._spool.observations(since_seconds=counted.until_seconds)
        observed = counting.count(recent, after=counted.until_seconds).get(mode, none)
        observed = observed + np.array(counted.by_mode.get(mode, none))
        prior = learning.prior_counts(rates_per_hour, counting.step_seconds)
        prior += self._setup.seed_counts.get(mode, none)
        return plain(
            learning.view(prior, observed, counting.step_seconds, state, settings.horizons)
        )

    def _show(self, shown: Shown) -> None:
        with self._showing:
            self.shown = shown = replace(shown, message=self.qualified(shown.job, shown.message))
            self._session.publish_result(shown.message)
            self._note(shown)

    def _note(self, shown: Shown) -> None:
        noted = {"basis": self._setup.basis, "job": vars(shown.job), "message": shown.message}
        try:
            self._spool.write_notes(shown=noted | {"rates": shown.rates_per_hour.tolist()})
        except StorageError as error:
            log.debug("%s: a restart will assess afresh: %s", self._setup.name, error)
