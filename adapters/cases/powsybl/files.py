"""Opening a network file with pypowsybl, and saying why when it cannot be."""

import io
import logging
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from adapters.cases.draft import Draft
from adapters.extras import require
from models.errors import InputError

SUFFIXES = ".uct", ".xiidm", ".iidm", ".jiidm", ".biidm", ".xml", ".zip", ".gz", ".bz2"
_CHATTER = re.compile("extension is empty|Location of boundaries|Country enum")


def the_network(path: Path, files: dict[str, bytes]) -> dict[str, bytes]:
    """Of several in an archive, the one that is named as the archive is."""
    names = [name for name in files if name.lower().endswith(SUFFIXES)] or list(files)
    names = [name for name in names if Path(name).stem == path.stem] or names
    if len(names) != 1:
        raise InputError(f"{path}: it holds {len(names)} networks; unpack the one you want")
    return {names[0]: files[names[0]]}


def open_network(path: Path, files: dict[str, bytes], draft: Draft) -> Any:
    """The network in these files, which came from `path`. Its date and warnings go in `draft`."""
    with _captured("powsybl"):  # On import it warns of optional solvers that are not used here.
        powsybl = require("pypowsybl", "powsybl", f"{path}: reading this format")
    began = datetime.now(UTC) - timedelta(milliseconds=2)
    with _captured("powsybl") as warnings:
        try:
            network = powsybl.network.load_from_binary_buffers([_archive(files)])
        except powsybl.PyPowsyblError as error:
            causes = "".join(f"; {line}" for line in warnings[-4:] if line not in str(error))
            if "not found" in str(error) and path.suffix.lower() in (".zip", ".xml", ""):
                causes += ". If it is CGMES, put the boundary set's files with the others"
            raise InputError(f"{path}: pypowsybl cannot read it: {error}{causes}") from None
    if warnings:
        draft.note("pypowsybl warned", *map(repr, warnings))
    # A file with no date is given the time of its import.
    if not began <= (date := network.case_date.astimezone(UTC)) <= datetime.now(UTC):
        draft.dated = date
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


def _archive(files: dict[str, bytes]) -> io.BytesIO:
    """pypowsybl knows suffixes only in lower case, and takes a path from its first directory."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            stem, dot, suffix = name.replace("/", "_").rpartition(".")
            archive.writestr(stem + dot + suffix.lower(), data)
    return packed
