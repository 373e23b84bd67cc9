"""Opening a network file with pypowsybl, and saying why when it cannot be."""

import io
import logging
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from adapters.cases.draft import Draft
from adapters.extras import require
from adapters.text.decoding import read_bytes
from models.errors import InputError

SUFFIXES = (
    *(".raw", ".rawx", ".uct", ".xiidm", ".iidm", ".jiidm", ".biidm"),
    *(".xml", ".zip", ".gz", ".bz2"),
)
_CHATTER = re.compile("extension is empty|Location of boundaries|Country enum|PSS/E Validation")


def cgmes_profiles(folder: Path) -> list[Path]:
    """The files of a folder that holds a CGMES model, each profile plain or zipped."""
    files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".xml", ".zip")]
    return files if any("EQ" in path.stem.upper() for path in files) else []


def open_network(path: Path, psse_text: str | None, draft: Draft) -> Any:
    """The network in `psse_text`, or else at `path`. The importer's warnings go in `draft`."""
    with _captured("powsybl"):  # On import it warns of optional solvers that are not used here.
        powsybl = require("pypowsybl", "powsybl", f"{path}: reading this format")
    with _captured("powsybl") as warnings:
        try:
            if psse_text is not None:
                network = powsybl.network.load_from_string("case" + path.suffix.lower(), psse_text)
            elif path.is_dir():
                network = powsybl.network.load_from_binary_buffers(_archives(cgmes_profiles(path)))
            else:
                network = powsybl.network.load(str(path))
        except powsybl.PyPowsyblError as error:
            causes = "".join(f"; {line}" for line in warnings[-4:] if line not in str(error))
            if "not found" in str(error) and path.suffix.lower() in (".zip", ".xml", ""):
                causes += ". If it is CGMES, put the boundary set's files with the others"
            raise InputError(f"{path}: pypowsybl cannot read it: {error}{causes}") from None
    if warnings:
        draft.note("pypowsybl warned", *map(repr, warnings))
    return network


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        line = record.getMessage().strip().split("\n")[0][:160]
        if len(self.lines) < 1000 and line not in self.lines and not _CHATTER.search(line):
            self.lines.append(line)


@contextmanager
def _captured(logger_name: str) -> Iterator[list[str]]:
    """The logger's warnings, kept off the terminal, where they can run to thousands."""
    logger, collector = logging.getLogger(logger_name), _Collector()
    propagate, level = logger.propagate, logger.level
    logger.addHandler(collector)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        yield collector.lines
    finally:
        logger.removeHandler(collector)
        logger.setLevel(level)
        logger.propagate = propagate


def _archives(paths: list[Path]) -> list[io.BytesIO]:
    archives = [io.BytesIO(read_bytes(path)) for path in paths if path.suffix.lower() == ".zip"]
    if plain := [path for path in paths if path.suffix.lower() == ".xml"]:
        archives.append(io.BytesIO())
        with zipfile.ZipFile(archives[-1], "w") as archive:
            for path in plain:
                archive.writestr(path.name, read_bytes(path))
    return archives
