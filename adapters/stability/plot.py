"""The probability of instability against the transfer, as an SVG image that needs nothing else."""

import math
from html import escape

from models.stability.limit import TransferLimit, round_numbers

_WIDTH, _HEIGHT = 760, 460
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 730, 70, 400
_DECADES_BELOW_RISK = 4
_STYLE = """
text { font: 13px sans-serif; fill: #222; text-anchor: middle }
.title { font-size: 16px; font-weight: bold; text-anchor: start }
.start { text-anchor: start }
.end { text-anchor: end }
.grid { stroke: #e3e3e3 }
.mark { stroke: #b3261e; stroke-dasharray: 6 4 }
.now { stroke: #666; stroke-dasharray: 2 3 }
.curve { stroke: #1a5fb4; stroke-width: 2; fill: none }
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
        _text(_LEFT, 24, title, "title"),
        _text(_LEFT, 44, verdict, "start"),
        _text((_LEFT + _RIGHT) / 2, _HEIGHT - 14, "transfer (MW)"),
        f'<g transform="translate(20 {(_TOP + _BOTTOM) / 2}) rotate(-90)">'
        f"{_text(0, 0, 'probability of instability, given the fault')}</g>",
    ]
    for power in range(0, lowest - 1, lowest // 12):
        at = y(10.0**power)
        parts += _line(_LEFT, at, _RIGHT, at), _text(_LEFT - 8, at + 4, f"{10.0**power:g}", "end")
    for mw in round_numbers(first, last)[1:-1] or (first, last):
        parts += _line(x(mw), _TOP, x(mw), _BOTTOM), _text(x(mw), _BOTTOM + 20, str(mw))
    parts.append(_line(_LEFT, y(result.risk), _RIGHT, y(result.risk), "mark"))
    for name, at_mw, style in ("limit", result.limit_mw, "mark"), ("now", result.present_mw, "now"):
        if at_mw is not None and first <= at_mw <= last:
            parts.append(_line(x(at_mw), _TOP, x(at_mw), _BOTTOM, style))
            parts.append(_text(x(at_mw), _TOP + (14 if style == "now" else -4), name))

    points = [(x(row.transfer_mw), row.instability_given_fault) for row in result.curve]
    path = " ".join(f"{at:.1f},{y(p.mean):.1f}" for at, p in points)
    parts.append(f'<polyline class="curve" points="{path}"/>')
    for at, p in points:
        style = "below" if y(p.mean) >= _BOTTOM - 0.01 else "point"
        if p.mean > 0:
            parts.append(_line(at, y(p.low), at, y(p.high), "curve"))
        parts.append(
            f'<circle class="{style}" cx="{at:.1f}" cy="{y(p.mean):.1f}" r="3.5">'
            f"<title>{escape(str(p))}</title></circle>"
        )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img">\n'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>\n"
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def _line(x1: float, y1: float, x2: float, y2: float, style: str = "grid") -> str:
    return f'<line class="{style}" x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"/>'


def _text(x: float, y: float, text: str, style: str = "label") -> str:
    return f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>'
