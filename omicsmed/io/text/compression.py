"""A file's bytes, whatever its compression."""

import bz2
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from isal import igzip, isal_zlib

from omicsmed._errors import InputError
from omicsmed.io.text.limits import check_size

# What reading a cut-off or damaged archive raises.
DAMAGE: tuple[type[Exception], ...] = (
    *(EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    cast("type[Exception]", isal_zlib.error),
)
ZIP = b"PK\x03\x04"
# Browsers and servers sometimes compress a compressed file again.
_MOST_LAYERS = 3


def open_bytes(path: Path) -> io.BufferedReader:
    """Open a file for reading, or say why it cannot be."""
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file inside it.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its path and permissions."
        ) from None


class Decompressed:
    """What a plain, gzip, bz2 or xz file holds, or a zip of one file. A workbook stays a zip."""

    def __init__(self, path: Path, stack: ExitStack, most_bytes: int) -> None:
        self.compressed = False
        self._path, self._most_bytes, self._count = path, most_bytes, 0
        self._file = file = stack.enter_context(open_bytes(path))
        self.size = os.fstat(file.fileno()).st_size
        check_size(path, self.size, 0, most_bytes)
        member = None
        if file.peek(4).startswith(ZIP):
            member = _only_member(path, stack.enter_context(zipfile.ZipFile(file)))
            file.seek(0)
        self._outer = stack.enter_context(member) if member else file
        self._stream = self._outer
        for _ in range(_MOST_LAYERS):
            if (inner := _decompressor(self._stream)) is None:
                break
            self._stream = stack.enter_context(inner)
        self.compressed = member is not None or self._stream is not self._outer

    @property
    def fraction(self) -> float:
        """The share of the file read so far."""
        return min(1.0, self._file.tell() / max(1, self.size))

    def read(self, size: int) -> bytes:
        """Return `size` bytes, or fewer at the end."""
        piece = self._stream.read(size)
        self._count += len(piece)
        if self._count > self.size:
            # A pipe has no size, so only the limit in bytes holds for it.
            check_size(self._path, self.size or self._count, self._count, self._most_bytes)
        return piece

    def finish(self) -> None:
        """Read to the end, where a zip around a compressed file has its checksum."""
        while self._outer.read(2**20):
            pass


@contextmanager
def decompressed(path: Path, most_bytes: int) -> Iterator[Decompressed]:
    """Open a file that may hold at most `most_bytes`. It raises `DAMAGE` if it is damaged."""
    with ExitStack() as stack:
        yield Decompressed(path, stack, most_bytes)


def _only_member(path: Path, archive: zipfile.ZipFile) -> IO[bytes] | None:
    """Open the one file in a zip, or return None for a zip that is an office document."""
    names = [
        name
        for name in archive.namelist()
        if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
    ]
    if "[Content_Types].xml" in names or "META-INF/manifest.xml" in names:
        return None
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} files. Unpack it and name the one to read.")
    try:
        return archive.open(names[0])
    except RuntimeError:
        raise InputError(
            f"{path} is encrypted or packed in an unusual way. Unpack it first."
        ) from None


def _decompressor(stream: IO[bytes]) -> IO[bytes] | None:
    magic = cast("io.BufferedReader", stream).peek(10)
    if magic.startswith(b"\x1f\x8b"):
        return cast("IO[bytes]", igzip.IGzipFile(fileobj=stream, mode="rb"))
    if magic.startswith(b"BZh") and magic[4:10] == b"1AY&SY":
        return bz2.BZ2File(stream)
    if magic.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(stream)
    return None
