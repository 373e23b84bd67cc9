"""A history's measures and states against time, as SVG."""

import math
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from adapters import svg
from adapters.history import wording
from adapters.history.trends import value_of
from adapters.messages.results import Message

WIDTH = 960
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 940, 32, 160
_MOST_DECADES, _MOST_TICKS = 8, 8
_TICK_HOURS = 1 / 60, 1 / 12, 1 / 4, 1, 2, 3, 6, 12, 24, 48, 168, 720, 2160, 8760
_COLOURS = {
    "normal": "#8fc9a0",
    "overloaded": "#e8873a",
    "contingency": "#e5c14a",
    "risk": "#b3261e",
    "uncertain": "#999",
}
_STYLE = """
.curve { stroke-width: 1.5 }
.limit { stroke: #b3261e; stroke-dasharray: 5 4 }
""" + "".join(f".{name} {{ fill: {colour} }}" for name, colour in _COLOURS.items())


class Charts:
    """All on one time axis. Each point stands until the next, and a gap in the feed is blank."""

    def __init__(self, found: Message, zone: tzinfo) -> None:
        self._points, self._zone = found["points"], zone
        self._start, self._end = (_seconds(found[end]) for end in ("from", "to"))
        self._end = max(self._end, self._start + 60)
        step, gap = found["step_seconds"] or 0, found["gap_seconds"]
        times = [_seconds(point["timestamp"]) for point in self._points]
        self._spans = [
            (self._x(time), self._x(following if following - time <= step + gap else time + step))
            for time, following in pairwise([*times, self._end])
        ]

    def states(self) -> str:
        parts = [svg.text(_LEFT, 18, "State", "title"), *self._ticks(62, 62)]
        for point, (left, right) in zip(self._points, self._spans, strict=True):
            # Widened a little, so that a short spell is seen, and neighbours leave no seam.
            parts.append(svg.rectangle(left, 32, right - left + 0.7, 26, _shade(point)))
        for number, name in enumerate(_COLOURS):
            left = _RIGHT - 112 * (len(_COLOURS) - number)
            parts += svg.rectangle(left, 7, 12, 12, name), svg.text(left + 17, 18, name, "start")
        return svg.image(WIDTH, 92, "State", parts, _STYLE)

    def measure(self, measure: str, limit: float | None = None) -> str:
        """Probabilities are on a log scale, whose lowest line stands for that or less."""
        values, name = [value_of(x, measure) for x in self._points], wording.measure_name(measure)
        known = [x for x in (*values, limit) if x is not None]
        is_linear = measure.endswith("_mw") or measure == "worst_loading"
        levels = _round_levels(known) if is_linear else _decades(known)

        def y(value: float) -> float:
            scaled = value if is_linear else math.log10(max(value, 1e-300))
            return float(np.interp(scaled, [levels[0], levels[-1]], [_BOTTOM, _TOP]))

        parts = [svg.text(_LEFT, 18, name, "title"), *self._ticks(_TOP, _BOTTOM)]
        for level in levels:
            at = y(level if is_linear else 10.0**level)
            label = f"{level:.0%}" if measure == "worst_loading" else f"{level:,g}"
            parts.append(svg.line(_LEFT, at, _RIGHT, at))
            parts.append(svg.text(_LEFT - 8, at + 4, label if is_linear else f"1e{level:g}", "end"))
        runs: list[list[tuple[float, float]]] = []
        for value, (left, right) in zip(values, self._spans, strict=True):
            if value is not None:
                if not runs or runs[-1][-1][0] < left:
                    runs.append([])
                runs[-1] += (left, y(value)), (max(right, left + 1), y(value))
        parts += map(svg.polyline, runs)
        if limit:
            parts.append(svg.line(_LEFT, y(limit), _RIGHT, y(limit), "limit"))
        return svg.image(WIDTH, _BOTTOM + 34, name, parts, _STYLE)

    def _x(self, seconds: float) -> float:
        return float(np.interp(seconds, [self._start, self._end], [_LEFT, _RIGHT]))

    def _ticks(self, top: float, bottom: float) -> list[str]:
        """At round times on the local clock."""
        least_hours = (self._end - self._start) / 3600 / _MOST_TICKS
        hours = next((each for each in _TICK_HOURS if each >= least_hours), least_hours)
        time = datetime.fromtimestamp(self._start, self._zone)
        time = time.replace(hour=0, minute=0, second=0, microsecond=0)
        parts: list[str] = []
        while time.timestamp() <= self._end:
            if time.timestamp() >= self._start:
                x, form = (
                    self._x(time.timestamp()),
                    "%H:%M" if time.hour or time.minute else "%d %b",
                )
                parts += svg.line(x, top, x, bottom), svg.text(x, bottom + 18, f"{time:{form}}")
            time += timedelta(hours=hours)
        return parts


def _shade(point: Message) -> str:
    if point["state"] != "risk" and (point["overloads_now"] or point["condition_uncertain"]):
        return "overloaded" if point["overloads_now"] else "uncertain"
    return point["state"]


def _decades(values: list[float]) -> list[float]:
    exponents = [math.log10(value) for value in values if value > 0] or [-3]
    highest = math.ceil(max(exponents))
    lowest = max(min(math.floor(min(exponents)), highest - 1), highest - _MOST_DECADES)
    return list(np.arange(lowest, highest + 1.0))


def _round_levels(values: list[float]) -> list[float]:
    low, high = min(values), max(values)
    reach = (high - low) or abs(high) or 1.0
    unit = 10.0 ** math.floor(math.log10(reach / 4))
    step = next(each * unit for each in (1, 2, 5, 10) if each * unit >= reach / 4)
    first = math.floor(low / step)
    return list(step * np.arange(first, max(math.ceil(high / step), first + 1) + 1))


def _seconds(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp).timestamp()
