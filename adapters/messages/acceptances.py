"""An operator's word that an overload, a radial load or an interruption is known."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Literal, get_args

from adapters.messages.plain import plain
from adapters.messages.snapshots import Document
from adapters.messages.values import Reader, choice, listed, number, reader, record, text
from adapters.text.names import tidy
from adapters.text.times import parse_time
from models.errors import InputError

Kind = Literal["overload", "overload_after_trip", "radial_load", "interruption"]
KINDS: tuple[Kind, ...] = get_args(Kind)
LONGEST = timedelta(days=90)
_MOST_REASON_CHARACTERS = 200


@dataclass(frozen=True)
class Acceptance:
    """A known item, which raises no alert for a time."""

    kind: Kind
    id: str
    """Of the overloaded branch, the branch that alone feeds the load, or the interrupted load."""
    reason: str
    accepted_at: datetime
    until: datetime
    up_to: float | None
    """The loading beyond which an overload is news again."""
    since: datetime | None
    """When the interruption began. A later one of the same load is news again."""


@dataclass(frozen=True)
class Accepted(Acceptance):
    """An acceptance as a result shows it."""

    applies: bool
    """Whether the item stands in this result, and is no worse than was accepted."""


def request_reader(zone: tzinfo | None = None) -> Reader:
    time = Reader(lambda value: parse_time(value, zone), {"type": "string", "format": "date-time"})
    fields = {
        "kind": choice(*KINDS),
        "ids": listed(text, str).about("By default, all of this kind that stand now."),
        "reason": _reason,
        "hours": number(0, LONGEST / timedelta(hours=1)).about("How long for. Or give `until`."),
        "until": time,
        "up_to": number(1, 100).about("For an overload. By default, the present loading plus 0.1."),
    }
    return record(fields, ["kind", "reason"])


def read_request(document: Document, now: datetime, zone: tzinfo | None) -> Document:
    """Checked, and with `until` in place of `hours`."""
    request = request_reader(zone)(document)
    if ("hours" in request) == ("until" in request):
        raise InputError("give the expiry as either hours or until")
    until = request.get("until") or now + timedelta(hours=request.pop("hours"))
    if not now < until <= now + LONGEST:
        raise InputError(f"the expiry, {plain(until)}, is not within the next {LONGEST.days} days")
    if "up_to" in request and not request["kind"].startswith("overload"):
        raise InputError("up_to: it is only for an overload")
    return request | {"until": until}


@reader(type="string", minLength=1, maxLength=_MOST_REASON_CHARACTERS)
def _reason(value: object) -> str:
    reason = tidy(text(value))
    if not (0 < len(reason) <= _MOST_REASON_CHARACTERS and reason.isprintable()):
        raise InputError(f"expected 1 to {_MOST_REASON_CHARACTERS} printable characters")
    return reason
