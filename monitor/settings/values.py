"""Readers of single settings. Each takes a TOML value or the text of a flag or variable."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from adapters.text.names import field_key, tidy
from adapters.text.numbers import parse_lone_number
from adapters.text.times import parse_zone
from models.assessment.method import duration_hours
from models.errors import InputError, unknown

Reader = Callable[[Any], Any]

_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@contextmanager
def at(place: object) -> Iterator[None]:
    """Puts `place` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def keyed(table: Any, names: Iterable[str]) -> dict[str, Any]:
    """A TOML table, with each key spelt as in `names`."""
    if not isinstance(table, Mapping):
        raise InputError("expected a table of settings")
    spellings, found = {field_key(name): name for name in names}, {}
    for key, value in table.items():
        if (name := spellings.get(field_key(key))) is None:
            raise InputError(unknown("setting", key, spellings.values()))
        if name in found:
            raise InputError(f"{name} is given twice")
        found[name] = value
    return found


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise InputError("expected some text")
    if re.search(r"[\x00-\x1f]", stripped := str(value).strip()):
        raise InputError("it holds a control character; put a Windows path in 'single quotes'")
    return stripped


def name(value: Any) -> str:
    """One that can be a level of an MQTT topic."""
    tidied = tidy(text(value))
    if len(tidied) > 64 or not tidied.isprintable() or re.search(r"[/\\+#]|^[_$.]", tidied):
        raise InputError(
            f"{tidied[:80]!r} is not a usable name: it may have up to 64 characters, "
            "none of / \\ + #, and may not start with _ $ or a dot"
        )
    return tidied


def path(value: Any) -> Path:
    return Path(text(value)).expanduser()


def flag(value: Any) -> bool:
    if (word := str(value).strip().lower()) not in _FLAGS:
        raise InputError(f"{word[:40]!r} is neither true nor false")
    return _FLAGS[word]


def choice(*words: str) -> Reader:
    def read(value: Any) -> str:
        if (word := text(value).lower()) not in words:
            raise InputError(f"{word[:40]!r} is not one of {', '.join(words)}")
        return word

    return read


def number(low: float, high: float = math.inf) -> Reader:
    def read(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise InputError("expected a number")
        found = parse_lone_number(value.strip()) if isinstance(value, str) else value
        if not low <= found <= high or abs(found) > 1e300:
            raise InputError(f"{str(value)[:40]} is not between {low:g} and {high:g}")
        return float(found)

    return read


def whole(low: int, high: float = math.inf) -> Reader:
    def read(value: Any) -> int:
        if (found := number(low, high)(value)) % 1:
            raise InputError(f"{found} is not a whole number")
        return int(found)

    return read


def seconds(low: float, high: float = math.inf) -> Reader:
    """A duration with its unit, or a plain number of seconds."""

    def read(value: Any) -> float:
        if isinstance(value, str) and value.strip()[-1:].isalpha():
            value = round(3600 * duration_hours(value), 6)
        with at("in seconds"):
            return number(low, high)(value)

    return read


def whole_seconds(low: int, high: int) -> Reader:
    return lambda value: whole(low)(seconds(low, high)(value))


def each(read: Reader) -> Reader:
    """A list, or text with commas between its items."""

    def read_all(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = [item for item in value.split(",") if item.strip()]
        return tuple(map(read, value if isinstance(value, list) else [value]))

    return read_all


def horizon(value: Any) -> str:
    return text(value).lower()


def zone(value: Any) -> ZoneInfo:
    return parse_zone(text(value))


def address(value: Any) -> Address:
    with suppress(ValueError):
        parts = urlsplit("//" + text(value).removeprefix("http://").rstrip("/"))
        if parts.hostname and parts.port is not None and not parts.path:
            return Address(parts.hostname, parts.port)
    raise InputError("expected HOST:PORT, such as 127.0.0.1:8750")


def files_by_name(value: Any) -> dict[str, Path]:
    if not isinstance(value, Mapping):
        raise InputError('expected a table of files by mode, such as {default = "counts.csv"}')
    return {tidy(key): path(file) for key, file in value.items()}
