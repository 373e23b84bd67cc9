"""Numbers with either decimal mark and any grouping of thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable

from models.errors import InputError


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+|\d+)"
    mantissa = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+-]?{mantissa}(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Most numbers: without three decimals, a point cannot be grouping thousands.
PLAIN_NUMBER = re.compile(r"-?\d{1,20}(\.(?:\d\d?|\d{4,}))?", re.ASCII)


class Exact(str):
    """The text of a value that was stored as a number, so that its point is a decimal point."""


def parse_number(text: str, decimal: str | None = ".") -> float:
    """A finite number. `decimal` is the mark its neighbours use, and settles `1.234`."""
    readings = _readings(text)
    if not readings:
        raise InputError(f"{text[:40]!r} is not a number")
    if len(set(readings.values())) == 1:
        value = next(iter(readings.values()))
    elif decimal is not None:
        value = readings[decimal]
    else:
        low, high = sorted(readings.values(), key=abs)
        raise InputError(
            f"{text!r} could mean {low:g} or {high:g}; write {high:g}, or add a fourth decimal"
        )
    if not math.isfinite(value):
        raise InputError(f"{text[:40]!r} is too large")
    return value


def parse_lone_number(text: str) -> float:
    """A number with no neighbours, as in JSON or TOML: a point is decimal and `1,234` refused."""
    return parse_number(text, "." if "." in text else None)


def decimal_mark(cells: Iterable[str], usual: str | None) -> str | None:
    """The mark that `cells` prove they use; `usual` if they prove none, and None if both."""
    proven: set[str] = set()
    for cell in set(cells):
        if not isinstance(cell, Exact) and len(readings := _readings(cell.rstrip("% "))) == 1:
            proven.update(readings)
        elif "," in cell and usual == ".":
            usual = None
    if not proven:
        return usual
    return proven.pop() if len(proven) == 1 else None


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that makes sense of `text`."""
    if plain := PLAIN_NUMBER.fullmatch(text):
        return dict.fromkeys("." if plain[1] else ".,", float(text))
    marks = "." if isinstance(text, Exact) else ".,"
    if not text.isascii():
        # NFKC would turn 10² into 102.
        text = "".join(c if c in "¹²³" else unicodedata.normalize("NFKC", c) for c in text)
        text = text.replace("−", "-").replace("–", "-")
    text = text.strip()
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark in marks
        if _PATTERNS[mark].fullmatch(text)
    }
