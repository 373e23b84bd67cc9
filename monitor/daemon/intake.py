"""Validate, store, and only then acknowledge."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from queue import Empty, Full, Queue

from adapters.history.entry import Entry, StorageError
from adapters.history.spool import Spool
from adapters.messages.exports import Exports
from adapters.messages.plain import plain
from adapters.metrics import Counters
from adapters.mqtt.broker import digest_of, topic
from adapters.mqtt.session import Delivery, Receipt, Session
from models.errors import InputError
from models.steps import Steps
from monitor.daemon.admission import Admission, TokenBucket, TooEarlyError
from monitor.daemon.condition import seconds_of
from monitor.daemon.job import Job
from monitor.daemon.loop import Loop
from monitor.daemon.schedule import Schedule
from monitor.daemon.succession import Succession
from monitor.settings.schema import GridSettings

log = logging.getLogger(__name__)

MOST_HELD = 10_000
MOST_HELD_BYTES = 2**26
"""While the spool can take no more, this much waits in memory, unacknowledged but assessed."""
_BATCH_SECONDS = 0.1
_FEW, _GATHER_SECONDS = 10, 0.025
"""In a flood, messages gather for this long and share one write. A lone one does not wait."""
_RETRY_SECONDS = 0.5


@dataclass(frozen=True)
class _Interruption:
    """The place among the deliveries where some may be missing."""

    cause: str
    noted: threading.Event = field(default_factory=threading.Event)


class Intake(Loop):
    """The thread that takes one grid's messages from the broker to the spool."""

    def __init__(
        self,
        settings: GridSettings,
        exports: Exports,
        spool: Spool,
        session: Session,
        schedule: Schedule,
        counters: Counters,
        announce: Callable[[Job | None], None],
    ) -> None:
        """`announce` hears of each batch of messages, with the newest if it is among them."""
        super().__init__(settings.grid, "intake")
        self._spool, self._session, self._counters = spool, session, counters
        self._announce, self._schedule = announce, schedule
        self._schedule_messages: deque[tuple[Delivery, Steps[None]]] = deque()
        """Each is checked a period at a time, so that snapshots do not wait for a long one."""
        self._admission = Admission(settings, exports, self._last_by, spool.note("admission"))
        self._succession = Succession(exports, spool)
        self._deliveries: Queue[Delivery | _Interruption] = Queue(200)
        self._in_hand: Delivery | _Interruption | None = None
        """Taken from the queue, and kept until it has been dealt with."""
        self._memory_unsaved = False
        self._marker = spool.path.with_name("interrupted")
        """Stands for an interruption until the spool has it. Being empty, it fits a full disk."""
        if self._marker.exists():
            self._note_interruption("the feed was interrupted while the spool could take no more")
        self._notices = TokenBucket(per_second=10, burst=1000)
        self._held: dict[str, Entry] = {}
        self._held_bytes = 0
        self._receipts: deque[Receipt] = deque()
        self._unconfirmed: list[str] = []
        """The digests of exports and schedules whose senders wait to hear that they are stored."""
        self._newest: Job | None = None
        self._retry_at = self._stored_at = 0.0
        self.patient = True
        """False when the session is about to close, and must not be kept waiting."""

    @property
    def caveat(self) -> str | None:
        if self._admission.has_late_news:
            return "a late message changed the grid's condition; the next result will include it"
        return None

    def doubt(self, job: Job) -> str | None:
        """Why the job's condition may lack an update. For any thread."""
        return self._admission.continuity.doubt(seconds_of(job.condition))

    def interrupt(self, cause: str) -> None:
        """Waits a moment, so that the session does not go on to publish a result that is sure."""
        self.deliver(interruption := _Interruption(cause))
        interruption.noted.wait(1)

    def deliver(self, delivery: Delivery | _Interruption) -> None:
        """Blocks while the queue is full, which leaves the rest with the broker."""
        while True:
            try:
                self._deliveries.put(delivery, timeout=0.2 if self.patient else 0)
            except Full:
                if self.patient:
                    continue
            self.wake()
            return

    def step(self) -> bool:
        # A broker that sends only a few at a time must not be kept waiting for their acks.
        if 0 < self._deliveries.qsize() < _FEW:
            self._stopping.wait(self._stored_at + _GATHER_SECONDS - time.monotonic())
        before, deadline = self._newest, time.monotonic() + _BATCH_SECONDS
        continuity = self._admission.continuity
        interruptions = []
        while self._has_room() and time.monotonic() < deadline:
            try:
                item = self._in_hand = self._in_hand or self._deliveries.get_nowait()
                if isinstance(item, Delivery):
                    self._take(item)
                else:
                    self._note_interruption(item.cause)
                    interruptions.append(item)
                self._in_hand = None
            except Empty:
                break
            except StorageError as error:
                # A broker sends nothing again while the connection lasts, so the retry is ours.
                self.report(f"cannot read: {error}")
                break
        stored = time.monotonic() >= self._retry_at and self._store()
        if stored or self._admission.continuity is not continuity or self._newest is not before:
            self._announce(None if self._newest is before else self._newest)
        for interruption in interruptions:
            interruption.noted.set()
        if self._schedule_messages and time.monotonic() >= self._retry_at:
            self._work_on_schedule()
            return True
        return self._has_room() and not self._in_hand and not self._deliveries.empty()

    def finish(self) -> None:
        while self.step():
            pass

    def _note_interruption(self, cause: str) -> None:
        self._admission.interrupt(cause)
        self._keep_doubt()

    def _keep_doubt(self) -> None:
        self._memory_unsaved = True
        with suppress(OSError):
            self._marker.touch()

    def _has_room(self) -> bool:
        held_bytes = self._held_bytes + sum(len(x.payload) for x, _ in self._schedule_messages)
        return len(self._receipts) < MOST_HELD and held_bytes < MOST_HELD_BYTES

    def _take(self, delivery: Delivery) -> None:
        if delivery.kind == "schedule":
            self._schedule_messages.append((delivery, self._taking_schedule(delivery)))
        else:
            self._take_live(delivery)
        self._receipts.append(delivery.receipt)

    def _take_live(self, delivery: Delivery) -> None:
        digest = digest_of(delivery.kind, delivery.payload)
        with self._rejecting(delivery, digest):
            if digest in self._held or self._spool.holds(digest):
                self._counters.count("duplicate")
            else:
                entry, is_newest = self._admission.admit(delivery, digest)
                self._held[digest] = entry = self._succession.placed(entry, is_newest)
                self._held_bytes += len(delivery.payload)
                self._newest = Job.of(entry) if is_newest else self._newest
            # A duplicate is not parsed, and it is sent because the first answer was lost.
            if b'"network"' in delivery.payload:
                self._unconfirmed.append(digest)

    def _taking_schedule(self, delivery: Delivery) -> Steps[None]:
        digest = digest_of(delivery.kind, delivery.payload)
        with self._rejecting(delivery, digest):
            yield from self._schedule.take(delivery, digest)
            self._unconfirmed.append(digest)

    def _work_on_schedule(self) -> None:
        """For a moment, or until another message comes."""
        delivery, steps = self._schedule_messages[0]
        deadline = time.monotonic() + _BATCH_SECONDS
        try:
            for _ in steps:
                if time.monotonic() > deadline or not self._deliveries.empty():
                    return
        except StorageError as error:
            self._schedule_messages[0] = delivery, self._taking_schedule(delivery)
            self._retry_later(error)
            return
        self._schedule_messages.popleft()
        self._announce(None)

    @contextmanager
    def _rejecting(self, delivery: Delivery, digest: str) -> Iterator[None]:
        try:
            yield
        except TooEarlyError as error:
            self._reject(delivery, digest, str(error), retry_seconds=error.seconds)
        except InputError as error:
            self._reject(delivery, digest, str(error))
        except StorageError:
            raise
        except Exception as error:
            log.exception("%s: a message could not be read", self.grid)
            self._reject(delivery, digest, f"it could not be read ({type(error).__name__})")

    def _retry_later(self, error: StorageError) -> None:
        self.report(f"cannot store: {error}")
        self._retry_at = time.monotonic() + _RETRY_SECONDS

    def _store(self) -> bool:
        """Whether anything was stored. MQTT wants acknowledgements in order, so they all wait."""
        entries = list(self._held.values())
        try:
            if entries or self._memory_unsaved:
                self._write(entries)
            self._newest = self._succession.settle() or self._newest
        except StorageError as error:
            self._retry_later(error)
            return False
        unstored = self._schedule_messages[0][0].receipt if self._schedule_messages else None
        while self._receipts and self._receipts[0] is not unstored:
            self._session.acknowledge(self._receipts.popleft())
        for digest in self._unconfirmed:
            self._session.confirm_stored(digest)
        self._unconfirmed = []
        if not (self._in_hand or unstored):
            self.report(None)
        return bool(entries)

    def _write(self, entries: list[Entry]) -> None:
        notes = {"admission": self._admission.memory, "succession": self._succession.memory}
        self._spool.add(
            entries, **notes, **({"newest": vars(self._newest)} if self._newest else {})
        )
        self._counters.count("accepted", len(entries))
        if self._memory_unsaved:
            with suppress(OSError):
                self._marker.unlink()
        self._stored_at, self._memory_unsaved = time.monotonic(), False
        self._held, self._held_bytes = {}, 0

    def _last_by(self, timestamp: datetime) -> Entry | None:
        known = [self._spool.last_by(timestamp), *self._held.values()]
        earlier = [entry for entry in known if entry and entry.timestamp <= timestamp]
        return max(reversed(earlier), key=lambda entry: entry.timestamp, default=None)

    def _reject(self, delivery: Delivery, digest: str, reason: str, **more: float) -> None:
        self._counters.count("rejected")
        if self._admission.refuse(delivery):
            self._keep_doubt()
        if self._notices.take():
            log.warning("%s: refused a message: %s", self.grid, reason)
            notice = {
                "grid": self.grid,
                "topic": topic(self.grid, delivery.kind),
                "received_at": plain(delivery.received_at),
                "reason": reason,
                "excerpt": delivery.payload[:200].decode(errors="replace"),
                "digest": digest,
            }
            self._session.publish_rejection(notice | more)
