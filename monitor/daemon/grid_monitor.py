"""Everything that monitors one grid, wired together."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from adapters.history.archive import Archive
from adapters.history.database import Database
from adapters.history.records import condition_at, record_at
from adapters.history.spool import Spool
from adapters.history.trends import Query, read_time, trend
from adapters.http.network import describe
from adapters.http.search import Matches, search
from adapters.messages.exports import Exports
from adapters.messages.plain import plain
from adapters.messages.schedules import brief, request_reader
from adapters.messages.snapshots import Limits, decode
from adapters.messages.values import at
from adapters.metrics import Counters, Reading
from adapters.mqtt.broker import Broker
from adapters.mqtt.session import Session
from models.errors import InputError, listing
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from monitor.daemon.acceptances import Acceptances
from monitor.daemon.archiver import Archiver
from monitor.daemon.assessment_scheduler import Shared
from monitor.daemon.backlog import Backlog
from monitor.daemon.backlog_scheduler import BacklogScheduler
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.intake import Intake
from monitor.daemon.job import Job
from monitor.daemon.live_result import LiveResult
from monitor.daemon.outlook_scheduler import OutlookScheduler
from monitor.daemon.review import Review
from monitor.daemon.risk_scheduler import RiskScheduler
from monitor.daemon.schedule import Schedule
from monitor.daemon.scheduler import Scheduler
from monitor.daemon.stability_scheduler import StabilityScheduler
from monitor.daemon.what_if import WhatIfs

log = logging.getLogger(__name__)


def open_spool(state_folder: Path, setup: GridSetup) -> Spool:
    return Spool(state_folder / setup.name / "spool.db", setup.settings.max_spool_bytes)


class GridMonitor:
    """The spool is lent to it, and outlasts a reload that replaces it."""

    def __init__(
        self,
        setup: GridSetup,
        spool: Spool,
        database: Database,
        broker: Broker,
        client_id: str,
        counters: Counters,
    ) -> None:
        settings, learned = setup.settings, spool.path.with_name("learned.npz")
        self.setup, self.spool, self._database = setup, spool, database
        self._session = Session(broker, f"{client_id}-{setup.name}", setup.name)
        self._exports = exports = Exports(setup.grid, setup.unamended, spool.network)
        schedule = Schedule(setup, spool)
        self._intake = Intake(
            settings, exports, spool, self._session, schedule, counters, self._announce
        )
        archive = Archive(database, setup.name, settings.counting)
        self._past_exports = Exports(setup.grid, setup.unamended, archive.network)
        self._archiver = Archiver(archive, spool, settings.retention)
        self._acceptances = acceptances = Acceptances(exports, spool, settings.method)
        self._live_result = live = LiveResult(
            setup, spool, self._archiver, self._session, self._intake.doubt, acceptances
        )
        shared = Shared(setup, learned, spool, Backlog(spool), acceptances, live, counters)
        self._risk, self._backlog = RiskScheduler(shared), BacklogScheduler(shared)
        self._stability = StabilityScheduler(setup, exports, spool) if setup.fault_model else None
        self._outlook = OutlookScheduler(
            setup, exports, spool, self._session, schedule, learned, self._intake.doubt
        )
        self._schedulers: list[Scheduler] = [self._risk, self._backlog, self._outlook]
        self._schedulers += filter(None, [self._stability])
        self._what_ifs = WhatIfs(setup, exports, learned, live, acceptances)
        self.review = Review(setup, database)
        if newest := spool.note("newest"):
            self._announce(Job(**newest))

    def start(self) -> None:
        for loop in (*self._schedulers, self._archiver, self._intake, self.review):
            loop.start()
        self._session.start(self._intake)

    def stop(self) -> None:
        """What has been accepted but not assessed or archived waits in the spool."""
        self._what_ifs.close()
        self.review.stop()
        for scheduler in self._schedulers:
            scheduler.stop()
        self._intake.patient = False
        self._session.stop()
        self._intake.stop()
        self._archiver.stop()

    def network(self, time: str | None) -> dict[str, Any]:
        """As the live result has it switched, or as it was at this time."""
        if time is None:
            return describe(self._switched()[0])
        with at("at"):
            instant = read_time(time, self.setup.settings.timezone)
        condition = condition_at(self._database, self.setup.name, instant)
        return describe(switched(self.setup.grid, self._past_exports.snapshot(condition)))

    def search(self, parameters: Mapping[str, str]) -> Matches:
        return search(*self._switched(), parameters)

    @property
    def unready(self) -> list[str]:
        """What keeps snapshots from being received, stored or assessed."""
        parts = self._session, self._intake, self._risk
        return [
            text for text in (*(part.problem for part in parts), self._archiver.trouble) if text
        ]

    @property
    def failure(self) -> str | None:
        """Why the newest snapshot has no result."""
        return self._risk.failure

    def description(self) -> dict[str, Any]:
        settings = self.setup.settings
        return {
            "name": self.setup.name,
            "basis": self.setup.provenance["digest"],
            "power_flow": settings.power_flow,
            "horizons": settings.horizons,
            "focus": settings.method.focus_horizon,
            "lolp_limit": settings.lolp_limit,
            "threshold_mw": settings.method.threshold_mw,
            "instability_limit": settings.instability_limit if self._stability else None,
            "stale_after_seconds": settings.stale_after,
            "timezone": settings.timezone and settings.timezone.key,
            "problems": self._problems(),
        }

    def latest(self) -> dict[str, Any] | None:
        if (shown := self._live_result.shown) is None:
            return None
        now, stability = datetime.now(UTC), self._stability and self._stability.risk
        age_seconds = _age_seconds(shown.message, now)
        return shown.message | {
            "snapshot": shown.job.condition,
            "stability": stability and stability | {"age_seconds": _age_seconds(stability, now)},
            "now": plain(now),
            "age_seconds": age_seconds,
            "stale": age_seconds > self.setup.settings.stale_after or bool(self.failure),
            "problems": self._problems(),
        }

    def outlook(self, details: str) -> dict[str, Any]:
        if (latest := self._outlook.latest()) is None:
            raise self._outlook.absence()
        if details == "all":
            return latest
        with at("details"):
            zone = self.setup.settings.timezone
            wanted = None if details == "none" else plain(read_time(details, zone))
        periods = [x if x["timestamp"] == wanted else brief(x) for x in latest["periods"]]
        return latest | {"periods": periods}

    def period(self, time: str) -> dict[str, Any]:
        with at("timestamp"):
            instant = read_time(time, self.setup.settings.timezone)
        return self._outlook.explain(instant)

    def outage_request(self, payload: bytes) -> dict[str, Any]:
        document = decode(payload, Limits(self.setup.settings.max_message_bytes))
        return self._outlook.answer(request_reader(document)["request"])

    def history(self, parameters: Mapping[str, str]) -> dict[str, Any]:
        query = Query.read(parameters, self.setup.settings.timezone)
        return trend(self._database, self.setup.name, query, self.setup.settings.method)

    def record(self, time: str) -> dict[str, Any]:
        with at("timestamp"):
            instant = read_time(time, self.setup.settings.timezone)
        asked = self._database, self.setup.name, instant
        return record_at(*asked) | {"snapshot": condition_at(*asked)}

    def verification(self, parameters: Mapping[str, str]) -> dict[str, Any]:
        return self.review.answer(parameters)

    def accept(self, payload: bytes) -> list[dict[str, Any]]:
        settings = self.setup.settings
        request = decode(payload, Limits(settings.max_message_bytes))
        if (shown := self._live_result.shown) is None:
            raise InputError("there is no result yet, and so nothing to accept")
        new = self._acceptances.accept(request, shown.job, shown.message, settings.timezone)
        return self._acceptances_changed("accepted", new)

    def withdraw(self, kind: str, name: str) -> list[dict[str, Any]]:
        return self._acceptances_changed("withdrew", self._acceptances.withdraw(kind, name))

    def what_if(self, payload: bytes, explained: bool) -> dict[str, Any]:
        return self._what_ifs.answer(payload, explained)

    def overloads(self) -> dict[str, Any] | None:
        return self._what_ifs.overloads()

    def reading(self) -> Reading:
        # An acceptance must lapse on time, even while the worker is busy or away.
        self._live_result.requalify()
        shown = self._live_result.shown
        return Reading(
            description=self.description(),
            result=shown.message if shown else None,
            stability=self._stability.risk if self._stability else None,
            outlook=self._outlook.latest(),
            verification=self.review.latest,
            connected=self._session.problem is None,
            storage_up=not (self._archiver.trouble or self._intake.problem),
            worker_up=self._risk.running,
            worker_restarts=sum(scheduler.restarts for scheduler in self._schedulers),
            spool_bytes=self.spool.used_bytes,
            spool_limit_bytes=self.spool.max_bytes,
            backlog=self.spool.backlog,
        )

    def _switched(self) -> tuple[Grid, Snapshot | None]:
        """The grid as the live result has it, and that result's snapshot."""
        if (shown := self._live_result.shown) is None:
            return self.setup.grid, None
        snapshot = self._exports.snapshot(shown.job.condition)
        return switched(self.setup.grid, snapshot), snapshot

    def _problems(self) -> list[str]:
        shown = self._live_result.shown
        doubt = self._intake.doubt(shown.job) if shown else None
        others = [doubt, self.failure, self._intake.caveat, self._backlog.problem]
        others += [*self._session.warnings, self._outlook.problem, self._outlook.failure]
        others += [self.review.problem]
        if self._stability:
            others += [self._stability.problem, self._stability.failure]
        return [*self.unready, *filter(None, others)]

    def _acceptances_changed(self, verb: str, items: list[dict[str, Any]]) -> list[dict[str, Any]]:
        names = listing([repr(each["id"]) for each in items])
        log.info("%s: an operator %s the %s of %s", self.setup.name, verb, items[0]["kind"], names)
        self._live_result.requalify()
        self._risk.worker.interrupt()
        self._risk.wake()
        return items

    def _announce(self, newest: Job | None) -> None:
        self._live_result.requalify()
        if newest is None:
            self._risk.wake()
            self._outlook.wake()
            return
        for scheduler in self._schedulers:
            scheduler.offer(newest)


def _age_seconds(result: dict[str, Any], now: datetime) -> float:
    return (now - datetime.fromisoformat(result["timestamp"])).total_seconds()
