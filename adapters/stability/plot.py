"""The probability of instability against the transfer, as an SVG image that needs nothing else."""

import math
from html import escape

from adapters.svg import image, line, polyline, text
from models.stability.limit import TransferLimit, round_numbers

_WIDTH, _HEIGHT = 760, 460
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 730, 70, 400
_DECADES_BELOW_RISK = 4
_STYLE = """
.mark { stroke: #b3261e; stroke-dasharray: 6 4 }
.now { stroke: #666; stroke-dasharray: 2 3 }
circle { stroke: #1a5fb4; fill: #1a5fb4 }
.below { fill: white }
"""


def limit_svg(result: TransferLimit, title: str, verdict: str) -> str:
    """Probability is on a logarithmic axis, with hollow points for those below its foot."""
    first, last = result.curve[0].transfer_mw, result.curve[-1].transfer_mw
    lowest = math.floor(math.log10(result.risk)) - _DECADES_BELOW_RISK

    def x(mw: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * (mw - first) / max(last - first, 1)

    def y(probability: float) -> float:
        return _TOP + (_BOTTOM - _TOP) * math.log10(min(max(probability, 10.0**lowest), 1)) / lowest

    parts = [
        text(_LEFT, 24, title, "title"),
        text(_LEFT, 44, verdict, "start"),
        text((_LEFT + _RIGHT) / 2, _HEIGHT - 6, "transfer (MW)"),
        f'<g transform="translate(20 {(_TOP + _BOTTOM) / 2}) rotate(-90)">'
        f"{text(0, 0, 'probability of instability, given the fault')}</g>",
    ]
    for power in range(0, lowest - 1, lowest // 12):
        at = y(10.0**power)
        parts += line(_LEFT, at, _RIGHT, at), text(_LEFT - 8, at + 4, f"{10.0**power:g}", "end")
    for mw in round_numbers(first, last)[1:-1] or (first, last):
        parts += line(x(mw), _TOP, x(mw), _BOTTOM), text(x(mw), _BOTTOM + 20, str(mw))
    parts.append(line(_LEFT, y(result.risk), _RIGHT, y(result.risk), "mark"))
    for name, at_mw, style in ("limit", result.limit_mw, "mark"), ("now", result.present_mw, "now"):
        if at_mw is not None and first <= at_mw <= last:
            parts.append(line(x(at_mw), _TOP, x(at_mw), _BOTTOM, style))
            parts.append(text(x(at_mw), _BOTTOM + 36 if style == "now" else _TOP - 4, name))

    points = [(x(row.transfer_mw), row.instability_given_fault) for row in result.curve]
    parts.append(polyline((at, y(p.mean)) for at, p in points))
    for at, p in points:
        style = "below" if y(p.mean) >= _BOTTOM - 0.01 else "point"
        if p.mean > 0:
            parts.append(line(at, y(p.low), at, y(p.high), "curve"))
        parts.append(
            f'<circle class="{style}" cx="{at:.1f}" cy="{y(p.mean):.1f}" r="3.5">'
            f"<title>{escape(str(p))}</title></circle>"
        )
    return image(_WIDTH, _HEIGHT, title, parts, _STYLE)
