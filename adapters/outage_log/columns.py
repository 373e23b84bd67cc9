"""Which of a log's columns holds what, from their headings and their cells."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from adapters.text.names import field_key
from adapters.text.sheets import Sheet
from adapters.text.tables import HEADER_WITHIN_LINES
from models.errors import InputError, listing

ROLES = "component", "start", "end", "duration", "type"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_WHEN = _words("date time datetime timestamp dt day datum zeit uhrzeit heure")
_FILLER = _WHEN | _words("outage event fault at of to on the service actual local utc gmt de")
_STARTS = _words(
    "start started begin began beginning out from off trip tripped failed failure occurred "
    "opened down interrupted beginn von début debut inicio"
)
_ENDS = _words(
    "end ended finish finished in until restored restore restoration return returned back "
    "repaired closed cleared up energized energised ende bis fin"
)
_DURATIONS = _words("duration dur downtime ttr dauer durée duree")
_HOURS_IN = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1 / 3600),
    **dict.fromkeys(("d", "days"), 24.0),
}
_EQUIPMENT = _words(
    "component equipment element asset facility line circuit branch unit generator device name id"
)
_TYPES = _words("type kind category class nature")


@dataclass(frozen=True)
class Columns:
    """The headings in use. A time has two if its date and its time of day are apart."""

    component: str
    start: tuple[str, ...]
    end: tuple[str, ...]
    duration: str | None
    type: str | None

    @property
    def headings(self) -> list[str]:
        return [x for x in (self.component, *self.start, *self.end, self.duration, self.type) if x]


def words_in(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def hours_in(text: str) -> float | None:
    """The hours in the unit of time that a heading or a cell names."""
    return next((_HOURS_IN[word] for word in words_in(text) if word in _HOURS_IN), None)


def find_columns(
    sheets: Iterable[Sheet],
    chosen: Mapping[str, Sequence[str]],
    is_component: Callable[[str], bool],
    is_type: Callable[[str], bool],
) -> Columns | None:
    """From the first line that heads a log. `chosen` has the headings that the user named."""
    widest: tuple[str, list[str]] | None = None
    wanted = {field_key(heading) for headings in chosen.values() for heading in headings}
    for sheet in sheets:
        for index, (number, header) in enumerate(sheet.lines[:HEADER_WITHIN_LINES]):
            place, keys = f"{sheet.place}, line {number}", set(map(field_key, header)) - {""}
            if widest is None or len(keys) > len(set(map(field_key, widest[1])) - {""}):
                widest = place, header
            if len(keys) > 2 and wanted <= keys and (chosen.get("start") or _times(header)[0]):
                body = [cells for _, cells in sheet.lines[index + 1 :]]
                cells = {
                    heading: [row[at] for row in body if at < len(row) and row[at]]
                    for at, heading in enumerate(header)
                    if heading
                }
                return _columns(place, cells, chosen, is_component, is_type)
    if widest is None:
        return None
    present = set(map(field_key, widest[1]))
    absent = [repr(x) for each in chosen.values() for x in each if field_key(x) not in present]
    if absent:
        raise InputError(f"{widest[0]}: no column {listing(absent)} among {_shown(widest[1])}")
    raise _missing(widest[0], "start", widest[1])


def _columns(
    place: str,
    cells: dict[str, list[str]],
    chosen: Mapping[str, Sequence[str]],
    is_component: Callable[[str], bool],
    is_type: Callable[[str], bool],
) -> Columns:
    spelt = {field_key(heading): heading for heading in cells}
    given = {role: tuple(spelt[field_key(x)] for x in each) for role, each in chosen.items()}
    free = [x for x in cells if not any(x in headings for headings in given.values())]
    start, end = _times(free)
    start, end = given.get("start", start), given.get("end", end)
    free = [x for x in free if x not in (*start, *end)]
    duration = next(iter(given.get("duration") or filter(_is_duration, free)), None)
    if not end and not duration:
        raise _missing(place, "end", list(cells))
    free = [x for x in free if x != duration]

    def matches(heading: str) -> int:
        # A column of row numbers or voltages may match a case whose ids are numbers.
        is_likely = bool(_EQUIPMENT.intersection(words_in(heading)))
        return sum(is_component(x) for x in cells[heading] if is_likely or not x.isdecimal())

    if "component" in given:
        component = given["component"][0]
    else:
        likely_first = sorted(free, key=lambda x: not _EQUIPMENT.intersection(words_in(x)))
        component = max(likely_first, key=matches, default="")
        if not component or not (matches(component) or _EQUIPMENT & set(words_in(component))):
            raise _missing(place, "component", list(cells))

    def typed(heading: str) -> float:
        words = set(words_in(heading))
        if is_type(heading):
            return len(cells[heading])
        # A column such as Outage type counts even if none of its words is known.
        is_named = bool(words & _TYPES and words & {"outage", "event"})
        return sum(is_type(x) for x in cells[heading] if is_named or len(x) > 1) + is_named / 2

    best = max((x for x in free if x != component), key=typed, default=None)
    kind = given["type"][0] if "type" in given else best if best and typed(best) else None
    return Columns(component, start, end, duration, kind)


def _times(header: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The headings of the start, and those of the end."""
    by_sense: dict[str, list[str]] = {}
    for heading in header:
        words = words_in(re.sub(r"\(.*\)|\[.*\]", "", heading))
        sense = " ".join(word for word in words if word not in _FILLER)
        if not sense and not _WHEN.intersection(words):
            sense = "until" if words == ["to"] else "neither"
        elif not sense and "to" in words:
            sense = "until"
        if not _is_duration(heading):
            by_sense.setdefault(sense.removesuffix(" in"), []).append(heading)

    def pick(senses: frozenset[str]) -> tuple[str, ...]:
        # From and To may be a line's ends, so any other heading goes before them.
        found = [headings for sense, headings in by_sense.items() if sense in senses]
        return tuple(min(found, key=lambda x: field_key(x[0]) in ("from", "to"), default=())[:2])

    return pick(_STARTS) or tuple(by_sense.get("", ())[:2]), pick(_ENDS)


def _is_duration(heading: str) -> bool:
    words = set(words_in(heading))
    rest = words - _FILLER - {"out", "repair", "down", "in", "length"}
    return bool(words & _DURATIONS or (rest and rest <= _HOURS_IN.keys()))


def _shown(header: Sequence[str]) -> str:
    return "the headings " + listing([repr(x[:40]) for x in header if x], 15)


def _missing(place: str, role: str, header: Sequence[str]) -> InputError:
    return InputError(
        f"{place}: no column for the outage's {role} among {_shown(header)}; "
        f'name it with --column "{role}=HEADING"'
    )
