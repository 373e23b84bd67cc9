"""A result or an outlook as a payload of at most a given size, which says what it leaves out."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

Message = dict[str, Any]

_LONGEST_LISTS = 1000, 200, 50, 10, 3
_SECTIONS = "explanation", "operating"
_RANKED_MAPS = "buses", "areas", "binding_branches"
"""Like the lists, these have the worst first."""
_LEAST_NEEDED_FIRST = (
    ("explanation.names",),
    ("explanation",),
    ("markov", "decided", "elm"),
    ("operating", "overloaded", "accepted", "opened"),
    ("assumptions",),
    ("horizons",),
)
_NOTICE = "cut short to fit the broker: see left_out; the HTTP API has the whole result"


def payload_within(result: Message, most_bytes: int) -> bytes | None:
    """None if even the barest is too long."""
    return _first_within(_ever_shorter(result), most_bytes)


def outlook_within(outlook: Message, most_bytes: int) -> bytes | None:
    """None if even the barest is too long."""
    return _first_within(_ever_shorter_outlook(outlook), most_bytes)


def _first_within(messages: Iterable[Message], most_bytes: int) -> bytes | None:
    payloads = (json.dumps(each, allow_nan=False).encode() for each in messages)
    return next((payload for payload in payloads if len(payload) <= most_bytes), None)


def _ever_shorter_outlook(outlook: Message) -> Iterator[Message]:
    """First the details of the periods go, and then the furthest periods."""
    yield outlook
    periods, left_out = outlook["periods"], dict[str, Any]()
    for section in _SECTIONS:
        periods = [each | {section: None} for each in periods]
        left_out = left_out | {f"periods.{section}": "all"}
        yield _with_notice(outlook | {"periods": periods}, left_out)
    lists = {"periods": periods, "actions": outlook["actions"], "pending": outlook["pending"]}
    for longest in *_LONGEST_LISTS[1:], 0:
        lost = {name: len(each) - longest for name, each in lists.items() if len(each) > longest}
        cut = {name: each[:longest] for name, each in lists.items()}
        yield _with_notice(outlook | cut, left_out | lost)


def _ever_shorter(result: Message) -> Iterator[Message]:
    yield result
    for longest in _LONGEST_LISTS:
        message, left_out = _cut(result, longest)
        yield _with_notice(message, left_out)
    for paths in _LEAST_NEEDED_FIRST:
        for path in paths:
            section, _, name = path.rpartition(".")
            holder = message.get(section) if section else message
            if holder and holder.get(name):
                holder[name] = None
                left_out = {key: n for key, n in left_out.items() if not key.startswith(path)}
                left_out[path] = "all"
        yield _with_notice(message, left_out)


def _cut(result: Message, longest: int) -> tuple[Message, dict[str, Any]]:
    """A copy with no longer list, and how many items each has lost. An item stays whole."""
    message, left_out = dict(result), {}
    for section in filter(result.get, _SECTIONS):
        message[section] = parts = dict(result[section])
        for name, items in parts.items():
            if (isinstance(items, list) or name in _RANKED_MAPS) and len(items) > longest:
                is_list = isinstance(items, list)
                parts[name] = items[:longest] if is_list else dict(islice(items.items(), longest))
                left_out[f"{section}.{name}"] = len(items) - longest
    return message, left_out


def _with_notice(message: Message, left_out: dict[str, Any]) -> Message:
    assumptions = [*(message.get("assumptions") or ()), _NOTICE]
    return message | {"assumptions": assumptions, "left_out": left_out}
