"""What operators have accepted on one grid, and which of it applies to a result."""

import math
import threading
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np

from adapters.history.spool import Spool
from adapters.messages.acceptances import KINDS, Acceptance, read_request
from adapters.messages.exports import Exports
from adapters.messages.plain import plain
from adapters.messages.results import Message
from adapters.messages.snapshots import Document
from adapters.messages.values import at, choice
from adapters.text.names import Names
from models.assessment.method import Method, horizon_hours
from models.curtailment.solution import LOSS_MW
from models.errors import InputError
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distributions_at
from models.grid.supply import cut_off_mw
from models.grid.switching import switched
from monitor.daemon.job import Job

MOST_ACCEPTED = 2000
_ROOM_TO_WORSEN = 0.1
"""By default an overload is accepted up to its present loading plus this."""
_WHEN = {"overload": "now", "overload_after_trip": "after_trip"}


class Acceptances:
    """For any thread. Each is a plain `Acceptance`, and they are kept in the spool's notes."""

    def __init__(self, exports: Exports, spool: Spool, method: Method) -> None:
        self._exports, self._spool, self._method = exports, spool, method
        self._all: list[Message] = spool.note("acceptances") or []
        self._changing = threading.Lock()
        self._last_radial: tuple[Any, dict[str, list[float]]] = None, {}

    def in_force(self, time: datetime | None = None) -> list[Message]:
        """At this time, or else now."""
        time = time or datetime.now(UTC)
        return [x for x in self._all if _time(x["accepted_at"]) <= time < _time(x["until"])]

    def accept(
        self, document: Document, job: Job, result: Message, zone: tzinfo | None
    ) -> list[Message]:
        """The items that a request names in the live result. A second acceptance replaces one."""
        now = datetime.now(UTC).replace(microsecond=0)
        request = read_request(document, now, zone)
        kind, standing = request["kind"], self._standing(request, job, result)
        common = request["reason"], now, request["until"]
        new = []
        for name, level in standing.items():
            up_to = request.get("up_to")
            if kind in _WHEN and not up_to:
                up_to = round(level + _ROOM_TO_WORSEN, 3)
            since = level if kind == "interruption" else None
            new.append(plain(Acceptance(kind, name, *common, up_to, since)))
        self._replace(kind, set(standing), new)
        return new

    def withdraw(self, kind: str, name: str) -> list[Message]:
        with at("kind"):
            kind = choice(*KINDS)(kind)
        accepted = {each["id"]: each for each in self.in_force() if each["kind"] == kind}
        name = Names(f"accepted {kind}", tuple(accepted)).find(name)
        self._replace(kind, {name}, [])
        return [accepted[name]]

    def accepted_loads(self, job: Job, in_force: list[Message]) -> list[str]:
        """Those of the job's interrupted loads that no longer count as such."""
        since = _interruptions(job)
        accepted = (each for each in in_force if each["kind"] == "interruption")
        return sorted(each["id"] for each in accepted if since.get(each["id"]) == each["since"])

    def snapshot(self, job: Job, in_force: list[Message]) -> Snapshot:
        """The job as it is to be assessed."""
        snapshot = self._exports.snapshot(job.condition, job.mode)
        accepted = set(self.accepted_loads(job, in_force))
        others = {name: mw for name, mw in snapshot.interrupted_mw.items() if name not in accepted}
        return replace(snapshot, interrupted_mw=others)

    def marks(self, job: Job, result: Message, in_force: list[Message]) -> Message:
        """The fields of the result that show what is accepted."""
        radial = self._radial(job, [x["id"] for x in in_force if x["kind"] == "radial_load"])
        loads, overloaded = set(self.accepted_loads(job, in_force)), result.get("overloaded") or {}

        def applies(each: Message) -> bool:
            if when := _WHEN.get(each["kind"]):
                return overloaded.get(when, {}).get(each["id"], math.inf) <= each["up_to"]
            return each["id"] in (radial if each["kind"] == "radial_load" else loads)

        none_out = np.prod(1 - np.reshape([*radial.values()], (-1, 2)), axis=0)
        return {
            "accepted": [each | {"applies": applies(each)} for each in in_force],
            "accepted_lolp": float(1 - none_out[0]),
            "accepted_response_lolp": float(1 - none_out[1]),
        }

    def _standing(self, request: Document, job: Job, result: Message) -> dict[str, Any]:
        """By id, an overload's loading or the start of an interruption."""
        kind, grid = request["kind"], self._exports.grid_of(job.condition)
        with at("ids"):
            known = tuple(_interruptions(job)) if kind == "interruption" else grid.component_ids
            what = "interrupted load" if kind == "interruption" else "component"
            ids = list(map(Names(what, known).find, request.get("ids", ())))
            standing: dict[str, Any]
            if kind == "interruption":
                standing = _interruptions(job)
            elif kind == "radial_load":
                standing = self._radial(job, ids if "ids" in request else _single_outages(result))
            else:
                standing = (result.get("overloaded") or {}).get(_WHEN[kind], {})
                if "up_to" in request:
                    standing = dict.fromkeys(set(ids) & set(grid.branches.ids)) | standing
            if strange := [name for name in ids if name not in standing]:
                raise InputError(f"{strange[0]!r} {self._why_not(kind)}")
        if not (chosen := ids if "ids" in request else standing):
            raise InputError(f"there is no {kind} to accept")
        return {name: standing[name] for name in chosen}

    def _why_not(self, kind: str) -> str:
        if kind == "radial_load":
            return f"is no branch that alone feeds more than {self._method.threshold_mw:g} MW"
        return f"has no {kind} now; to accept one ahead of time, name a branch and give up_to"

    def _radial(self, job: Job, ids: list[str]) -> dict[str, list[float]]:
        """Of these, the branches whose outage alone is a loss that alerts count, with the
        probability of that at the focus horizon and at the response time.

        It is taken in fair weather, so that a storm on an accepted line is still news.
        """
        key, (last_key, last) = (job, ids), self._last_radial
        if not ids or key == last_key:
            return last if ids else {}
        method, snapshot = self._method, self._exports.snapshot(job.condition)
        eased = {name: min(x, 1.0) for name, x in snapshot.failure_rate_factors.items()}
        grid, out = (
            switched(self._exports.case, snapshot),
            {each.id for each in snapshot.outages_begun},
        )
        hours = horizon_hours(method.focus_horizon), method.response_minutes / 60
        calm = replace(
            snapshot, failure_rate_factors=eased, area_failure_rate_factors={}, storms=()
        )
        later = distributions_at(grid, calm, hours)
        index = {x: grid.component(x) for x in ids if x in grid.component_index and x not in out}
        rows, least_mw = [*index.values()], method.threshold_mw + LOSS_MW
        probability = np.array(
            [x.down_probability[rows] * (cut_off_mw(grid, x, rows) > least_mw) for x in later]
        )
        found = {x: p.tolist() for x, p in zip(index, probability.T, strict=True) if p.any()}
        self._last_radial = key, found
        return found

    def _replace(self, kind: str, ids: set[str], new: list[Message]) -> None:
        with self._changing:
            kept = [x for x in self.in_force() if not (x["kind"] == kind and x["id"] in ids)] + new
            if len(kept) > MOST_ACCEPTED:
                raise InputError(f"at most {MOST_ACCEPTED} items can be accepted at once")
            self._spool.write_notes(acceptances=kept)
            self._all = kept


def _interruptions(job: Job) -> dict[str, str]:
    interrupted = (job.changes or {}).get("interrupted", {})
    return {name: each["since"] for name, each in interrupted.items()}


def _single_outages(result: Message) -> list[str]:
    explanation = result.get("explanation") or {}
    if explanation.get("n_minus_1_secure") is None:
        raise InputError("name the branches, or wait until the result has been explained")
    return explanation["n_minus_1_failures"]


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text)
