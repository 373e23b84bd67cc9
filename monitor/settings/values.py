"""Readers of what only settings hold. Each takes a TOML value or the text of a flag or variable."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from adapters.messages.values import Reader, at, mapping, number, text, whole
from adapters.text.names import tidy
from adapters.text.times import parse_zone
from models.assessment.method import duration_hours
from models.errors import InputError


class Address(NamedTuple):
    """A host and a port to listen on."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


path = text.then(lambda given: Path(given).expanduser())
horizon = text.then(str.lower)
megawatts_as_given = Reader(lambda value: str(value).strip().lower())
zone = text.then(parse_zone)
files_by_name = mapping(tidy, path, 'a table of files by mode, such as {default = "counts.csv"}')


@Reader
def name(value: Any) -> str:
    """One that can be a level of an MQTT topic."""
    tidied = tidy(text(value))
    if len(tidied) > 64 or not tidied.isprintable() or re.search(r"[/\\+#]|^[_$.]", tidied):
        raise InputError(
            f"{tidied[:80]!r} is not a usable name: it may have up to 64 characters, "
            "none of / \\ + #, and may not start with _ $ or a dot"
        )
    return tidied


@Reader
def address(value: Any) -> Address:
    with suppress(ValueError):
        parts = urlsplit("//" + text(value).removeprefix("http://").rstrip("/"))
        if parts.hostname and parts.port is not None and not parts.path:
            return Address(parts.hostname, parts.port)
    raise InputError("expected HOST:PORT, such as 127.0.0.1:8750")


def seconds(low: float, high: float = math.inf) -> Reader:
    """A duration with its unit, or a plain number of seconds."""

    def read(value: Any) -> float:
        if isinstance(value, str) and value.strip()[-1:].isalpha():
            value = round(3600 * duration_hours(value), 6)
        with at("in seconds"):
            return number(low, high)(value)

    return Reader(read)


def whole_seconds(low: int, high: int) -> Reader:
    return seconds(low, high).then(whole(low))


def each(item: Reader) -> Reader:
    """A list, or text with commas between its items."""

    def read(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = [part for part in value.split(",") if part.strip()]
        return tuple(map(item, value if isinstance(value, list) else [value]))

    return Reader(read)
