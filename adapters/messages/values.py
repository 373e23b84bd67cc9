"""Readers of JSON and TOML values, whose errors say where in the document they are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from adapters.text.names import field_key
from adapters.text.numbers import parse_lone_number
from models.errors import InputError, unknown

_NEGLIGIBLE = 1e-9
_MAY_BE_NULL = "mode", "meta", "kind", "until"

Reader = Callable[[Any], Any]


class Misplaced(InputError):
    """An error that already begins with its place in the document."""


@contextmanager
def at(step: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        inner = str(error)
        joint = ": " if not isinstance(error, Misplaced) else "" if inner[0] == "[" else "."
        raise Misplaced(step + joint + inner) from None


def read_object(
    value: Any, readers: Mapping[str, Reader], required: Sequence[str] = ()
) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected an object, not {kind_of(value)}")
    given: dict[str, Any] = {}
    for key, item in value.items():
        name = key if key in readers else _respelt(str(key), readers)
        if name in given:
            raise InputError(f"the field {name!r} is given twice")
        given[name] = item
    read = {}
    for name, item in given.items():
        if not (name in _MAY_BE_NULL and item in (None, "")):
            with at(name):
                read[name] = readers[name](item)
    for name in required:
        if name not in read:
            raise InputError(f"{name} is missing")
    return read


def _respelt(key: str, names: Mapping[str, Reader]) -> str:
    for name in names:
        if field_key(name) == field_key(key):
            return name
    raise InputError(unknown("field", key, names))


def read_list(read: Reader, unique: str, value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list | tuple):
        raise InputError(f"expected a list, not {kind_of(value)}; write [] for none")
    items: dict[str, dict[str, Any]] = {}
    for position, each in enumerate(value):
        with at(f"[{position}]"):
            item = read(each)
            if items.setdefault(item[unique], item) is not item:
                raise InputError(f"{item[unique]!r} is listed twice")
    return list(items.values())


def read_number(value: Any) -> float:
    if isinstance(value, str):
        return parse_lone_number(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"expected a number, not {kind_of(value)}")
    return value


def between(low: float, high: float) -> Reader:
    def read(value: Any) -> float:
        number = read_number(value)
        if number < 0 == low:
            raise InputError(f"{str(number)[:40]} is negative")
        if not low <= number <= high:
            raise InputError(
                f"{str(number)[:40]} is not between {low:g} and {high:g}; check its unit"
            )
        return float(number) if abs(number) >= _NEGLIGIBLE else 0.0

    return read


def kind_of(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    kinds: dict[type, str] = {str: "text", dict: "an object", list: "a list"}
    return kinds.get(type(value), "a number")
