"""Readers of JSON and TOML values, from which snapshots, settings and fault models are declared.

A reader checks a value and puts it in one spelling, and its errors say where in the document they
are. It also carries the JSON Schema of what it gives, so that a field is declared only once.
"""

import math
import re
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

from adapters.text.names import field_key
from adapters.text.numbers import parse_lone_number
from models.errors import InputError, unknown

Schema = dict[str, Any]

_NEGLIGIBLE = 1e-9
_LARGEST = 1e300
_TRUE, _FALSE = ("true", "yes", "on", "1"), ("false", "no", "off", "0")


@dataclass(frozen=True)
class Reader:
    """A function that checks one value, with the JSON Schema of what it gives."""

    read: Callable[[Any], Any]
    schema: Schema = field(default_factory=dict)
    may_be_blank: bool = False
    """Whether null or "" stands for leaving the field out. A failed meter's must not."""

    def __call__(self, value: Any) -> Any:
        return self.read(value)

    def about(self, description: str, **keywords: Any) -> Self:
        return replace(self, schema={"description": description} | self.schema | keywords)

    def then(self, finish: Callable[[Any], Any]) -> Self:
        return replace(self, read=lambda value: finish(self.read(value)))

    def or_blank(self) -> Self:
        return replace(self, may_be_blank=True)


def reader(**schema: Any) -> Callable[[Callable[[Any], Any]], Reader]:
    """Makes a function a reader with this JSON Schema."""
    return lambda read: Reader(read, schema)


class _NestedError(InputError):
    """It begins with a path into the document, such as `outages[0].id`."""


def _within(step: str, read: Callable[[Any], Any], value: Any) -> Any:
    try:
        return read(value)
    except InputError as error:
        inner = str(error)
        joint = ": " if not isinstance(error, _NestedError) else "" if inner[0] == "[" else "."
        raise _NestedError(step + joint + inner) from None


@contextmanager
def at(place: object) -> Iterator[None]:
    """Puts `place`, such as a file or a flag, before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def kind_of(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    kinds: dict[type, str] = {str: "text", dict: "an object", list: "a list"}
    return kinds.get(type(value), "a number")


def keyed(value: Any, names: Collection[str], what: str = "field") -> dict[str, Any]:
    """An object with each key spelt as in `names`."""
    if not isinstance(value, Mapping):
        expected = "an object" if what == "field" else f"a table of {what}s"
        raise InputError(f"expected {expected}, not {kind_of(value)}")
    given = {}
    for key, item in value.items():
        spellings = (name for name in names if field_key(name) == field_key(str(key)))
        if (name := key if key in names else next(spellings, None)) is None:
            raise InputError(unknown(what, str(key), names))
        if name in given:
            shown = f"the field {name!r}" if what == "field" else name
            raise InputError(f"{shown} is given twice")
        given[name] = item
    return given


def record(
    fields: Mapping[str, Reader], required: Sequence[str] = (), what: str = "field"
) -> Reader:
    """An object of named fields. It gives only those that are there."""
    properties = {name: each.schema for name, each in fields.items()}

    @reader(type="object", required=[*required], additionalProperties=False, properties=properties)
    def read(value: Any) -> dict[str, Any]:
        found = {
            name: _within(name, fields[name].read, item)
            for name, item in keyed(value, fields, what).items()
            if not (fields[name].may_be_blank and item in (None, ""))
        }
        if missing := [name for name in required if name not in found]:
            raise InputError(f"{missing[0]} is missing")
        return found

    return read


def mapping(key: Callable[[Any], str], item: Reader, expected: str = "a table") -> Reader:
    """An object whose keys are ids or names."""

    @reader(type="object", additionalProperties=item.schema)
    def read(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise InputError(f"expected {expected}, not {kind_of(value)}")
        found = {}
        for given, each in value.items():
            if (name := key(given)) in found:
                raise InputError(f"{name!r} is given twice")
            found[name] = _within(f"[{name!r}]", item.read, each)
        return found

    return read


def listed(
    item: Reader, unique: Callable[[Any], Any] | None = None, may_repeat: Container[str] = ()
) -> Reader:
    """A list. No two of its items may be the same in `unique`.

    An item whose key is in `may_repeat` may come again unchanged, and counts once.
    """

    @reader(type="array", items=item.schema)
    def read(value: Any) -> list[Any]:
        if not isinstance(value, list | tuple):
            raise InputError(f"expected a list, not {kind_of(value)}; write [] for none")
        found: dict[Any, Any] = {}
        for position, given in enumerate(value):
            each = _within(f"[{position}]", item.read, given)
            key = unique(each) if unique else position
            if key in found and not (key in may_repeat and found[key] == each):
                raise _NestedError(f"[{position}]: {key!r} is listed twice")
            found[key] = each
        return list(found.values())

    return read


def number(low: float, high: float = math.inf, negligible: float = 0.0) -> Reader:
    limits = {"minimum": low, "maximum": high}
    least, most = max(low, -_LARGEST), min(high, _LARGEST)

    @reader(type="number", **{name: x for name, x in limits.items() if math.isfinite(x)})
    def read(value: Any) -> float:
        if isinstance(value, str):
            value = parse_lone_number(value)
        elif isinstance(value, bool) or not isinstance(value, (int, float)):
            raise InputError(f"expected a number, not {kind_of(value)}")
        if least <= value <= most:
            return float(value) if abs(value) >= negligible else 0.0
        shown = str(value).removesuffix(".0")[:40]
        if value < 0 == low:
            raise InputError(f"{shown} is negative")
        raise InputError(f"{shown} is not between {low:g} and {high:g}; check its unit")

    return read


def quantity(low: float, high: float) -> Reader:
    """A number for the solvers, where what is all but 0 is 0."""
    return number(low, high, _NEGLIGIBLE)


def whole(low: int, high: float = math.inf) -> Reader:
    within = number(low, high)

    @reader(**within.schema | {"type": "integer"})
    def read(value: Any) -> int:
        if (found := within(value)) % 1:
            raise InputError(f"{found} is not a whole number")
        # Beyond 2**53 a float would not hold every digit.
        return int(value) if str(value).strip().isdecimal() else int(found)

    return read


@reader(type="string", minLength=1)
def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise InputError("expected some text")
    if re.search(r"[\x00-\x1f]", stripped := str(value).strip()):
        raise InputError("it holds a control character; put a Windows path in 'single quotes'")
    return stripped


@reader(type="boolean")
def flag(value: Any) -> bool:
    if (word := str(value).strip().lower()) not in _TRUE + _FALSE:
        raise InputError(f"expected true or false, not {word[:40]!r}")
    return word in _TRUE


def choice(*words: str, otherwise: str = "") -> Reader:
    @reader(enum=[*words])
    def read(value: Any) -> str:
        if (word := str(value).strip().lower()) not in words:
            cause = otherwise or f"not one of {', '.join(words)}"
            raise InputError(f"{str(value)[:40]!r} is {cause}")
        return word

    return read


def either(one: str, other: str) -> Reader:
    return choice(one, other, otherwise=f"neither {one} nor {other}")
