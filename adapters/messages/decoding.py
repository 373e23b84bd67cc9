"""JSON from outside, within limits and without the forms that parsers disagree on."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

from adapters.text.decoding import decode_text
from models.errors import InputError


@dataclass(frozen=True)
class Limits:
    """How large and how deeply nested a message may be."""

    max_bytes: int = 4 * 2**20
    max_depth: int = 16


DEFAULT_LIMITS = Limits()


def decode(payload: bytes, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any]:
    """The one JSON object in a message."""
    return _object(_only_value(payload, limits))


def decode_several(payload: bytes, limits: Limits) -> list[dict[str, Any]]:
    """The objects in a message that is one object or a list of them."""
    return _objects(_only_value(payload, limits))


def _only_value(payload: bytes, limits: Limits) -> Any:
    if len(payload) > limits.max_bytes:
        raise InputError(f"the message has {len(payload)} bytes; the limit is {limits.max_bytes}")
    text = decode_text(payload)[0]
    value, end = _next_value(text, _after_space(text, 0), limits)
    if _after_space(text, end) < len(text):
        raise InputError("not valid JSON: there is more after the first value")
    return value


def decode_each(text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object in a file, with the line it starts on: one object, JSON Lines or an array."""
    line, counted, start = 1, 0, _after_space(text, 0)
    while start < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            value, end = _next_value(text, start, DEFAULT_LIMITS)
            objects = _objects(value)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        yield from ((line, each) for each in objects)
        start = _after_space(text, end)


def _after_space(text: str, start: int) -> int:
    match = _NOT_SPACE.search(text, start)
    return match.start() if match else len(text)


def _next_value(text: str, start: int, limits: Limits) -> tuple[Any, int]:
    too_deep = InputError(f"the JSON is nested more than {limits.max_depth} deep")
    try:
        value, end = _DECODER.raw_decode(text, start)
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except RecursionError:
        raise too_deep from None
    level = [value]
    for _ in range(limits.max_depth):
        containers = (each for each in level if isinstance(each, dict | list))
        level = [x for c in containers for x in (c.values() if isinstance(c, dict) else c)]
    if any(isinstance(each, dict | list) for each in level):
        raise too_deep
    return value, end


def _objects(value: Any) -> list[dict[str, Any]]:
    return list(map(_object, value if isinstance(value, list) else [value]))


def _object(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError("expected a JSON object, in braces")
    return value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    built: dict[str, Any] = {}
    for key, value in pairs:
        if key in built:
            raise InputError(f"the key {key[:80]!r} is given twice")
        built[key] = value
    return built


def _not_finite(text: str) -> NoReturn:
    raise InputError(f"{text[:40]} is not a finite number")


def _float(text: str) -> float:
    return value if math.isfinite(value := float(text)) else _not_finite(text)


def _int(text: str) -> int:
    return int(text) if len(text) < 300 else _not_finite(text)


# Files joined end to end keep each one's byte-order mark.
_NOT_SPACE = re.compile(r"[^\s\ufeff]")
_DECODER = json.JSONDecoder(
    object_pairs_hook=_without_repeats,
    parse_float=_float,
    parse_int=_int,
    parse_constant=_not_finite,
)
