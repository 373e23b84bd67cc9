"""The files inside an archive or a compressed file, which is measured before it is unpacked."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from adapters.text.decoding import read_bytes
from models.errors import InputError

MOST_BYTES = 512 * 2**20
"""Of all that a case unpacks to."""
_PIECE_BYTES = 2**20
_DEEPEST = 3
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


class Allowance:
    """Counts what is unpacked from a file or folder, and refuses it once that is too much."""

    def __init__(self, place: Path) -> None:
        self._place, self._left = place, MOST_BYTES

    def take(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise InputError(
                f"{self._place}: unpacked, it is over the limit of {MOST_BYTES // 2**20} MiB"
            )

    def take_zip(self, data: bytes) -> None:
        """By the sizes that it states, since no member is read beyond its own."""
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.take(sum(member.file_size for member in archive.infolist()))

    def take_zlib(self, data: bytes) -> None:
        stream = zlib.decompressobj()
        # A stream grows at most about a thousand times.
        for start in range(0, len(data), step := _PIECE_BYTES // 256):
            self.take(len(stream.decompress(data[start : start + step])))


def unpacked(place: Path, paths: Iterable[Path]) -> dict[str, bytes]:
    """By name, what these files of the case at `place` hold. A plain file is its own one entry."""
    files, allowance = dict[str, bytes](), Allowance(place)
    for path in paths:
        try:
            for name, data in _unpacked(path.name, read_bytes(path), _DEEPEST, allowance):
                # Archives may each hold a different file of one name.
                files[name if files.get(name, data) == data else f"{len(files)}/{name}"] = data
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{path}: it cannot be unpacked ({error}); is it cut short?") from None
    return files


def _unpacked(
    name: str, data: bytes, depth: int, allowance: Allowance
) -> Iterator[tuple[str, bytes]]:
    stem, _, suffix = name.rpartition(".")
    if depth and (module := {"gz": gzip, "bz2": bz2}.get(suffix.lower())):
        with module.open(io.BytesIO(data)) as stream:
            while piece := stream.read(_PIECE_BYTES):
                allowance.take(len(piece))
        yield from _unpacked(stem, module.decompress(data), depth - 1, allowance)
    elif depth and suffix.lower() == "zip":
        allowance.take_zip(data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.infolist():
                if not member.is_dir() and not member.filename.startswith("__MACOSX/"):
                    with archive.open(member) as stream:
                        # In pieces, or a member that understates its size is inflated whole.
                        inner = b"".join(iter(lambda: stream.read(_PIECE_BYTES), b""))
                    yield from _unpacked(member.filename, inner, depth - 1, allowance)
    else:
        yield name, data
