"""The data in a .m file: its literals, with its unit conversions applied."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adapters.cases.matpower.arithmetic import Matrix, Unsupported, rescale_columns, scalar
from adapters.cases.matpower.columns import INDEX_FUNCTIONS
from adapters.cases.matpower.statements import Statement, split_statements
from adapters.text import read_text
from models.errors import InputError

_STRING = r"""'(?:[^']|'')*'|"(?:[^"]|"")*\""""
_MESSAGE = re.compile(rf"(disp|fprintf|warning)\s*\(\s*({_STRING})\s*\)|clc")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*(\([^=]*\))?\s*=(?!=)\s*(.+)", re.DOTALL)
_BLOCKS = "if", "for", "while", "switch", "try"
_ENDS = "end", "endif", "endfor", "endwhile", "endswitch", "endfunction"

TEXT_FIELDS = "_name", "gentype", "genfuel"
"""How the names of the fields end that hold a text for each row."""


@dataclass
class Contents:
    """What a case file holds, by the names of the case's fields."""

    fields: dict[str, float | Matrix]
    unused: list[str] = field(default_factory=list)
    converted_lines: list[int] = field(default_factory=list)
    names: dict[str, list[str]] = field(default_factory=dict)
    """By field, such as bus_name."""


def read_script(path: Path, wanted: Collection[str]) -> Contents:
    script = _Script(path, wanted)
    # Only comments and names can be outside ASCII.
    source = read_text(path, fallback="latin-1")
    try:
        for statement in split_statements(source):
            if not script.take(statement):
                break
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    return script.contents()


class _Script:
    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        self._path, self._wanted = path, wanted
        self._prefix = "mpc."
        self._begun = False
        self._variables: dict[str, float | Matrix] = {}
        self._unused: list[str] = []
        self._converted_lines: list[int] = []
        self._names: dict[str, list[str]] = {}
        self._conditions: list[bool | None] = []
        """For each open block, whether it runs; None inside one that does not."""

    def contents(self) -> Contents:
        names = [name for name in self._wanted if self._prefix + name in self._variables]
        fields = {name: self._variables[self._prefix + name] for name in names}
        return Contents(fields, self._unused, self._converted_lines, self._names)

    def take(self, statement: Statement) -> bool:
        """Apply one statement, and say whether the case goes on after it."""
        text = statement.text
        keyword = re.split(r"\W", text[:20], maxsplit=1)[0]
        begun, self._begun = self._begun, True
        try:
            if keyword == "function":
                self._prefix = self._prefix if begun else _output_prefix(text)
                return not begun
            if keyword in (*_BLOCKS, *_ENDS, "else", "elseif"):
                self._branch(keyword, text.removeprefix(keyword))
            elif all(self._conditions):
                if text == "return":
                    return False
                self._apply(statement, text)
        except Unsupported:
            shown = " ".join(text[:200].split())[:80]
            raise InputError(
                f"line {statement.number}: cannot apply `{shown}`. Only data and the rescaling of "
                "whole columns are read; write its effect into the matrices, or load the case "
                "in MATPOWER and save it again with savecase"
            ) from None
        return True

    def _branch(self, keyword: str, rest: str) -> None:
        conditions = self._conditions
        if keyword in _ENDS and not rest:
            del conditions[-1:]
        elif keyword in _BLOCKS and not all(conditions):
            conditions.append(None)
        elif keyword == "if":
            conditions.append(scalar(rest, self._variables) != 0)
        elif keyword.startswith("else") and conditions and conditions[-1] is None:
            pass
        elif keyword == "else" and conditions and not rest:
            conditions[-1] = not conditions[-1]
        else:
            raise Unsupported

    def _apply(self, statement: Statement, text: str) -> None:
        if text == "define_constants":
            for columns in INDEX_FUNCTIONS.values():
                self._variables.update({name: float(at) for name, at in columns.items()})
        elif match := re.fullmatch(r"\[([\w\s,~]+)\]\s*=\s*(idx_bus|idx_brch|idx_gen)", text):
            numbers = map(float, INDEX_FUNCTIONS[match[2]].values())
            self._variables.update(zip(re.findall(r"[\w~]+", match[1]), numbers, strict=False))
        elif match := _ASSIGNMENT.fullmatch(text):
            self._assign(statement, *match.groups())
        elif not _MESSAGE.fullmatch(text):
            raise Unsupported

    def _assign(self, statement: Statement, name: str, index: str | None, value: str) -> None:
        field_name = name.removeprefix(self._prefix) if name.startswith(self._prefix) else None
        is_bracketed = value[0] + value[-1] in ("[]", "{}")
        if index:
            rescale_columns(name + index, value, self._variables)
            self._converted_lines.append(statement.number)
        elif name + "." == self._prefix:
            if self._variables or not re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", value):
                raise Unsupported
        elif field_name in self._wanted and is_bracketed:
            self._variables[name] = self._matrix(statement)
        elif field_name not in self._wanted and (is_bracketed or re.fullmatch(_STRING, value)):
            if re.search(r"\b(eval\w*|feval|assignin|load|run)\s*\(", value):
                raise Unsupported
            self._variables.pop(name, None)
            self._unused += [field_name] if field_name else []
            if field_name and field_name.endswith(TEXT_FIELDS):
                self._names[field_name] = _first_strings(value)
        elif isinstance(self._variables.get(name), Matrix):
            raise Unsupported
        else:
            self._variables[name] = scalar(value, self._variables)

    def _matrix(self, statement: Statement) -> Matrix:
        texts = [text for _, text in statement.lines]
        texts[0] = texts[0].split("=", 1)[1].lstrip()[1:]
        texts[-1] = texts[-1].rstrip()[:-1]
        rows = [
            (number, self._row(number, part))
            for (number, _), text in zip(statement.lines, texts, strict=True)
            for part in text.split(";")
            if part.strip()
        ]
        width = Counter(len(row) for _, row in rows).most_common(1)[0][0] if rows else 0
        for number, row in rows:
            if len(row) != width:
                raise InputError(f"line {number}: {len(row)} values, where other rows have {width}")
        values = np.array([row for _, row in rows]).reshape(len(rows), width)
        return Matrix(values, [f"{self._path}, line {number}" for number, _ in rows])

    def _row(self, number: int, text: str) -> list[float]:
        try:
            return [float(cell) for cell in text.replace(",", " ").split()]
        except ValueError:
            pass
        # As in MATLAB, `1 - 2` is one value and `1 -2` is two.
        joined = re.sub(r"\s*([*/^]|[+-](?=\s))\s*", r"\1", text)
        joined = re.sub(r"(?<=\d)[dD](?=[+-]?\d)", "e", joined)
        row = []
        for cell in joined.replace(",", " ").split():
            try:
                row.append(scalar(cell, self._variables))
            except Unsupported:
                raise InputError(f"line {number}: {cell[:40]!r} is not a number") from None
        return row


def _first_strings(cells: str) -> list[str]:
    """The first string of each row of a cell array."""
    rows = re.findall(rf"({_STRING})(?:[ \t,]*(?:{_STRING}))*", cells)
    return [text[1:-1].replace(text[0] * 2, text[0]) for text in rows]


def _output_prefix(header: str) -> str:
    """`function mpc = name` fills a structure; the older format returns separate matrices."""
    single = re.match(r"function\s*\[?\s*(\w+)\s*\]?\s*=", header)
    return single[1] + "." if single else ""
