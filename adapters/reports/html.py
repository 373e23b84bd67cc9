"""The page and the tables that reports are made of. Text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 15px/1.5 sans-serif; color: #222; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; width: 100%; break-inside: avoid }
td, th { padding: .25em 1em .25em 0; border-bottom: 1px solid #e3e3e3; text-align: left }
td { vertical-align: top; white-space: pre-line }
th, .note { color: #666; font-size: 13px; font-weight: normal }
h3 { margin: 1.2em 0 .2em }
.warning { color: #b3261e; font-weight: bold }
"""


def page(title: str, parts: Iterable[str], width: int, style: str = "") -> str:
    style = f"{_STYLE}body {{ max-width: {width}px }}{style}"
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{style}</style>'
    return f'<!doctype html>\n<html lang="en">{head}\n{element("h1", title)}\n' + "\n".join(parts)


def element(tag: str, text: object, style: str = "") -> str:
    return f"<{tag}{_class(style)}>{escape(str(text))}</{tag}>"


def table(rows: Iterable[Sequence[object]], headers: Sequence[str] = (), style: str = "") -> str:
    lines = ["".join(element("th", header) for header in headers)] if headers else []
    lines += ["".join(element("td", cell) for cell in row) for row in rows]
    return f"<table{_class(style)}>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _class(style: str) -> str:
    return f' class="{style}"' if style else ""
