"""What commands print: tables for people, JSON for programs."""

import json
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from adapters.messages.plain import plain


def printable(value: object) -> str:
    """Text with its control characters spelt out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def say(text: str) -> None:
    print(printable(text), flush=True)


def complain(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def named(identifier: str, name: str | None) -> str:
    """An id, with the name beside it if that says more."""
    return f"{identifier} ({name})" if name and name != identifier else identifier


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> Table:
    """A table whose cells are shown as they are, never read as markup."""
    heading = Text(printable(title))
    built = Table(title=heading, title_justify="left", box=box.SIMPLE_HEAD, min_width=len(heading))
    for header in headers:
        built.add_column(Text(printable(header)), overflow="fold")
    for row in rows:
        built.add_row(*(Text(printable(cell)) for cell in row))
    return built


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    Console(width=None if sys.stdout.isatty() else 200).print(table(headers, rows, title))


def print_json(value: object) -> None:
    print(json.dumps(plain(value), allow_nan=False), flush=True)
