"""Reliability diagrams as SVG: how often things happened, against the chance they were given."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from adapters import svg
from models.verification.reliability import Curve

_COLUMNS, _PANEL_WIDTH, _PANEL_HEIGHT, _SIDE = 3, 320, 330, 230
_LEFT, _TOP = 55, 40
_MOST_DECADES = 5
_STYLE = """
.right { stroke: #888; stroke-dasharray: 5 4 }
.interval { stroke: #1a5fb4; opacity: .5 }
.mark { fill: #1a5fb4 }
.other { stroke: #c64600; fill: #c64600 }
.curve.other { fill: none }
.heading { font-weight: bold }
.legend { fill: #c64600 }
"""


def reliability_diagram(curves: Sequence[Curve], title: str, others: Sequence[Curve] = ()) -> str:
    """A panel for each curve, with one of `others` beside it if they are given.

    Both scales are logarithmic. Their lowest line stands for that or less.
    """
    parts: list[str] = []
    for number, curve in enumerate(curves):
        row, column = divmod(number, _COLUMNS)
        corner = _LEFT + column * _PANEL_WIDTH, _TOP + row * _PANEL_HEIGHT
        parts += _Panel(*corner, [curve, *others[number : number + 1]]).parts()
    height = math.ceil(len(curves) / _COLUMNS) * _PANEL_HEIGHT
    return svg.image(_COLUMNS * _PANEL_WIDTH, height, title, parts, _STYLE)


class _Panel:
    """Right forecasts lie on its diagonal. Above that, things happened more often than was said."""

    def __init__(self, left: float, top: float, curves: Sequence[Curve]) -> None:
        self._left, self._top, self._curves = left, top, curves
        least = min(point.forecast for curve in curves for point in curve.points)
        self._lowest = int(np.clip(math.floor(math.log10(max(least, 1e-300))), -_MOST_DECADES, -2))

    def parts(self) -> Iterator[str]:
        left, top, right, bottom = self._left, self._top, self._left + _SIDE, self._top + _SIDE
        yield svg.text((left + right) / 2, top - 22, self._curves[0].name, "heading")
        yield svg.text(left, top - 6, "Happened", "start")
        yield svg.text((left + right) / 2, bottom + 38, "Forecast")
        for exponent in range(self._lowest, 1):
            x, y = self._at(10.0**exponent, 10.0**exponent)
            label = f"1e{exponent}" if exponent else "1"
            yield from (svg.line(x, top, x, bottom), svg.line(left, y, right, y))
            yield svg.text(x, bottom + 18, label)
            yield svg.text(left - 6, y + 4, label, "end")
        yield svg.line(left, bottom, right, top, "right")
        for curve, style in zip(self._curves, ("", " other"), strict=False):
            places = [self._at(point.forecast, point.observed) for point in curve.points]
            yield svg.polyline(places, f"curve{style}")
            for point, (x, y) in zip(curve.points, places, strict=True):
                ends = self._at(point.forecast, point.low), self._at(point.forecast, point.high)
                yield svg.line(*ends[0], *ends[1], f"interval{style}")
                yield svg.rectangle(x - 3, y - 3, 6, 6, f"mark{style}")
        if len(self._curves) > 1:
            yield svg.text(right - 6, bottom - 8, self._curves[1].name, "end legend")

    def _at(self, forecast: float, observed: float) -> tuple[float, float]:
        exponents = np.log10(np.maximum([forecast, observed], 1e-300))
        x, y = np.interp(exponents, [self._lowest, 0], [0, _SIDE]).tolist()
        return self._left + x, self._top + _SIDE - y
