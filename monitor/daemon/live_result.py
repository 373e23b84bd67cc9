"""The live result: composed, stored, and then shown everywhere at once."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from adapters.history import records
from adapters.history.entry import StorageError
from adapters.history.spool import Spool
from adapters.messages.plain import plain
from adapters.messages.results import Message, has_converged
from adapters.mqtt.session import Session
from models.arrays import Floats
from models.errors import InputError
from models.markov import learning
from monitor.daemon.acceptances import Acceptances
from monitor.daemon.archiver import Archiver
from monitor.daemon.continuity import with_doubt
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Answer, Job

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Shown:
    """The live result, with what it was made from."""

    job: Job
    message: dict[str, Any]
    rates_per_hour: Floats
    accepted_loads: list[str]
    """The interrupted loads that it leaves out."""


class LiveResult:
    """One thread posts. Any may call `requalify`, or read `shown`, which is never changed."""

    def __init__(
        self,
        setup: GridSetup,
        spool: Spool,
        archiver: Archiver,
        session: Session,
        doubt: Callable[[Job], str | None],
        acceptances: Acceptances,
    ) -> None:
        self._acceptances = acceptances
        self._setup, self._spool, self._archiver, self._session = setup, spool, archiver, session
        self._counted, self._doubt, self._showing = archiver.counted, doubt, threading.RLock()
        self.shown: Shown | None = None
        # A result worked out for other data, or by another method, is not this grid's.
        if (noted := spool.note("shown")) and noted["basis"] == setup.basis:
            job, rates = Job(**noted["job"]), np.array(noted["rates"])
            # An export that is no longer at hand cannot be shown.
            with suppress(InputError):
                self._show(Shown(job, noted["message"], rates, noted.get("accepted_loads", [])))

    def post(self, job: Job, answer: Answer, accepted_loads: list[str]) -> None:
        """More work on the same snapshot keeps its explanation, and any figures that are better."""
        # First, since the Markov counts in the message are to include it.
        self._store(job, answer.result)
        self._archiver.flush()
        message = self.compose(job, answer)
        if (shown := self.shown) and shown.job == job:
            message["explanation"] = shown.message["explanation"]
            if has_converged(shown.message) and not has_converged(message):
                message |= {name: shown.message[name] for name in ("horizons", "operating")}
        self._show(Shown(job, message, answer.rates_per_hour, accepted_loads))

    def explain(self, explanation: dict[str, Any]) -> None:
        if shown := self.shown:
            self._store(shown.job, message := shown.message | {"explanation": explanation})
            if explanation["complete"]:
                self._archiver.flush()
            self._show(replace(shown, message=message))

    def refresh_markov(self, rates_per_hour: Floats | None = None) -> None:
        """After a new prior, or when results that came late have changed the counts."""
        shown, counted = self.shown, self._archiver.counted
        if shown is None or (rates_per_hour is None and counted is self._counted):
            return
        self._counted = counted
        rates = shown.rates_per_hour if rates_per_hour is None else rates_per_hour
        markov = self._markov(shown.job.mode, shown.message["state"], rates)
        if markov != shown.message["markov"]:
            message = shown.message | {"markov": markov}
            self._show(replace(shown, message=message, rates_per_hour=rates))

    def requalify(self) -> None:
        """The result stands, but what is doubted or accepted may have changed."""
        with self._showing, suppress(StorageError):
            if (shown := self.shown) is None:
                return
            if (message := self._qualified(shown.job, shown.message)) != shown.message:
                self._show(shown)
                self._spool.amend(shown.job.digest, partial(_with_acceptances, message))

    def record(self, job: Job, result: Message, in_force: list[Message] | None = None) -> Message:
        """The result as history keeps it."""
        qualified = self._qualified(job, result, in_force)
        return records.first_record(qualified, job.condition, self._setup.provenance)

    def improved(self, result: Message, record: Message) -> Message:
        """A record made with other data or settings stays as it was shown."""
        return records.improved(record, result) if self.is_own(record) else record

    def is_own(self, record: Message) -> bool:
        return record.get("basis") == self._setup.provenance

    def compose(self, job: Job, answer: Answer) -> dict[str, Any]:
        """The result message."""
        result = self._qualified(job, answer.result)
        return {
            "grid": self._setup.name,
            "timestamp": result["timestamp"],
            "mode": job.mode,
            **result,
            "markov": self._markov(job.mode, result["state"], answer.rates_per_hour),
            "explanation": result.get("explanation"),
        }

    def _qualified(
        self, job: Job, result: Message, in_force: list[Message] | None = None
    ) -> Message:
        """No result is stored or shown without this."""
        in_force = self._acceptances.in_force() if in_force is None else in_force
        return with_doubt(result, self._doubt(job)) | self._acceptances.marks(job, result, in_force)

    def _store(self, job: Job, message: Message) -> None:
        try:
            if self._spool.awaiting(job.digest):
                self._spool.record(job.digest, self.record(job, message), changes=job.changes)
            else:
                self._spool.amend(job.digest, partial(self.improved, message))
        except StorageError as error:
            log.debug("%s: a result is live but not stored: %s", self._setup.name, error)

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
            self.shown = shown = replace(shown, message=self._qualified(shown.job, shown.message))
            self._session.publish_result(shown.message)
            self._note(shown)

    def _note(self, shown: Shown) -> None:
        noted: Message = {
            "basis": self._setup.basis,
            "job": vars(shown.job),
            "message": shown.message,
        }
        noted |= {"rates": shown.rates_per_hour.tolist(), "accepted_loads": shown.accepted_loads}
        try:
            self._spool.write_notes(shown=noted)
        except StorageError as error:
            log.debug("%s: a restart will assess afresh: %s", self._setup.name, error)


def _with_acceptances(message: Message, record: Message) -> Message:
    """A record lists whatever was accepted at any time while it was shown."""
    both = [*message["accepted"], *record.get("accepted", ())]
    once = {(each["kind"], each["id"], each["accepted_at"]): each for each in both}
    return record | {"accepted": [once[key] for key in sorted(once)]} if once else record
