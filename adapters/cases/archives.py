"""The files inside an archive or a compressed file."""

import bz2
import gzip
import io
import zipfile
import zlib
from pathlib import Path

from adapters.text.decoding import read_bytes
from models.errors import InputError

_DEEPEST = 3


def unpacked(path: Path) -> dict[str, bytes]:
    """By name. A file that is not packed is its own one entry."""
    try:
        return _unpacked(path.name, read_bytes(path), _DEEPEST)
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: it cannot be unpacked ({error}); is it cut short?") from None


def _unpacked(name: str, data: bytes, depth: int) -> dict[str, bytes]:
    stem, _, suffix = name.rpartition(".")
    if depth and (module := {"gz": gzip, "bz2": bz2}.get(suffix.lower())):
        return _unpacked(stem, module.decompress(data), depth - 1)
    if not depth or suffix.lower() != "zip":
        return {name: data}
    files: dict[str, bytes] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            if not member.is_dir() and not member.filename.startswith("__MACOSX/"):
                files |= _unpacked(member.filename, archive.read(member), depth - 1)
    return files
