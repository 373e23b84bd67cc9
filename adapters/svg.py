"""The few SVG elements that plots are made of. Text is escaped."""

from collections.abc import Iterable
from html import escape

_STYLE = """
text { font: 13px sans-serif; fill: #222; text-anchor: middle }
.title { font-size: 16px; font-weight: bold; text-anchor: start }
.start { text-anchor: start }
.end { text-anchor: end }
.grid { stroke: #e3e3e3 }
.curve { stroke: #1a5fb4; stroke-width: 2; fill: none }
"""


def image(width: int, height: int, title: str, parts: Iterable[str], style: str = "") -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" role="img">\n'
        f"<title>{escape(title)}</title><style>{_STYLE}{style}</style>\n"
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def line(x1: float, y1: float, x2: float, y2: float, style: str = "grid") -> str:
    return f'<line class="{style}" x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"/>'


def polyline(points: Iterable[tuple[float, float]], style: str = "curve") -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline class="{style}" points="{path}"/>'


def rectangle(x: float, y: float, width: float, height: float, style: str) -> str:
    return f'<rect class="{style}" x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height}"/>'


def text(x: float, y: float, words: str, style: str = "label") -> str:
    return f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{escape(words)}</text>'
