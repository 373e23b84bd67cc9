"""MATLAB source as statements, without comments or continuations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from models.errors import InputError

# A quote straight after a name or a closing bracket transposes; anywhere else it opens a string.
_TOKEN = re.compile(
    r"""(?P<string>(?<![\w\])}.'])'(?:[^']|'')*'|"(?:[^"]|"")*")"""
    r"""|(?P<comment>[%#].*)|(?P<continued>\.\.\..*)|[\[\](){};,]|[^'"%#.\[\](){};,]+|."""
)
_NOT_PLAIN = re.compile(r"""['"%#\[\](){}]|\.\.\.""")


@dataclass
class Statement:
    """One statement, with the lines that it came from."""

    lines: list[tuple[int, str]] = field(default_factory=list)
    """Numbered. There are several only inside brackets, where a line break ends a row."""

    @property
    def number(self) -> int:
        return self.lines[0][0]

    @property
    def text(self) -> str:
        return "\n".join(text for _, text in self.lines).strip()


def split_statements(source: str) -> Iterator[Statement]:
    statement, pending, start, depth = Statement(), "", 0, 0
    for number, line in _outside_block_comments(source):
        if depth and not pending and not _NOT_PLAIN.search(line):
            statement.lines.append((number, line))
            continue
        start, continued = start if pending.strip() else number, False
        for token in _TOKEN.finditer(line):
            if token.lastgroup in ("comment", "continued"):
                continued = token.lastgroup == "continued"
                break
            depth += (token[0] in ("[", "(", "{")) - (token[0] in ("]", ")", "}"))
            if depth < 0:
                raise InputError(f"line {number}: {token[0]} closes a bracket that is not open")
            if depth or token[0] not in (";", ","):
                pending += token[0]
                continue
            statement.lines.append((start, pending))
            if statement.text:
                yield statement
            statement, pending, start = Statement(), "", number
        if continued:
            pending += " "
            continue
        statement.lines.append((start, pending))
        pending = ""
        if not depth:
            if statement.text:
                yield statement
            statement = Statement()
    if depth or pending.strip():
        first = statement.number if statement.lines else start
        raise InputError(f"line {first}: the file ends before this statement does")


def _outside_block_comments(source: str) -> Iterator[tuple[int, str]]:
    depth = 0
    for number, line in enumerate(source.split("\n"), 1):
        bare = line.strip()
        if bare in ("%{", "#{"):
            depth += 1
        elif depth:
            depth -= bare in ("%}", "#}")
        elif not bare.startswith("%"):
            yield number, line
