"""A file as blocks of whole lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import hashlib
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO, Any, cast

from isal import igzip, isal_zlib

from omicsmed._errors import InputError
from omicsmed._limits import MAX_LINE_BYTES

BLOCK_BYTES = 2**21

_DAMAGE: tuple[type[Exception], ...] = (
    *(EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    cast("type[Exception]", isal_zlib.error),
)
_NOT_TEXT = {
    b"\x89HDF\r\n\x1a\n": "an HDF5 file (unpack it if it is a compressed .h5ad)",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"X\n\x00\x00": "an R data file",
    b"RDX2\n": "an R data file",
    b"RDX3\n": "an R data file",
    b"IDAT\x03": "a raw IDAT file",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_LINE = re.compile(r".*\n")
_AS_TEXT = "Give a text table separated by tabs, commas or semicolons."


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    raw = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in raw), error.end


codecs.register_error("omicsmed.cp1252", _as_windows_1252)


def decode(raw: bytes) -> str:
    """Decode UTF-8, taking any byte that is not UTF-8 as Windows-1252."""
    return raw.decode("utf-8", "omicsmed.cp1252")


def code_page_note(path: Path, raw: bytes, first_line: int) -> list[str]:
    """Return a note if the lines in `raw` are not UTF-8, as their code page is then a guess."""
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        line = first_line + raw.count(b"\n", 0, error.start)
        around = raw[max(0, error.start - 8) : error.start + 12].replace(b"\t", b" ")
        return [
            f"{path.name} is not UTF-8 and was read as Windows-1252 (line {line:,}: "
            f"{decode(around).strip()!r}). If those letters are wrong, save it as UTF-8."
        ]
    return []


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


class _Metered(io.RawIOBase):
    """The file's own bytes, counted and hashed as they pass."""

    def __init__(self, file: io.BufferedReader, digest: Any) -> None:
        self._file = file
        self._digest = digest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(buffer)
        if self._digest is not None:
            self._digest.update(memoryview(buffer)[:count])
        return count


class TextStream:
    """Reads a text file once from start to end.

    `fraction` is the share of the file read so far. With `checksum`, `sha256` is set once the
    blocks are exhausted. `ends_in_newline` is then false if the last line lacked its line end.
    """

    def __init__(self, path: Path, *, checksum: bool = False) -> None:
        self.path = path
        self.fraction = 0.0
        self.sha256: str | None = None
        self.compressed = False
        self.ends_in_newline = True
        self.notes: list[str] = []
        self._checksum = checksum

    def blocks(self, size: int | None = None) -> Generator[bytes]:
        """Yield about `size` bytes at a time. Each block ends in LF and holds no CR."""
        try:
            yield from self._whole_lines(size or BLOCK_BYTES)
        except _DAMAGE:
            raise InputError(
                f"{self.path} is cut off or damaged at about line {self._line_of_damage():,}. "
                "Download or copy it again."
            ) from None
        except UnicodeError:
            raise InputError(
                f"{self.path} starts as UTF-16 or UTF-32 but is cut off or damaged. "
                "Save it again as UTF-8."
            ) from None

    def lines(self, size: int | None = None) -> Generator[str]:
        """Yield decoded lines, each with its LF."""
        with closing(self.blocks(size)) as blocks:
            count = 0
            for block in blocks:
                if (at := block.find(b"\0")) >= 0:
                    line = count + block.count(b"\n", 0, at) + 1
                    raise InputError(
                        f"{self.path}, line {line:,} holds a zero byte, so the file is damaged or "
                        f"is not text. {_AS_TEXT}"
                    )
                self.notes = self.notes or code_page_note(self.path, block, count + 1)
                count += block.count(b"\n")
                yield from _LINE.findall(decode(block))

    def _whole_lines(self, size: int) -> Iterator[bytes]:
        held: list[bytes] = []
        after_cr = False
        for piece in self._utf8(size):
            if after_cr and piece.startswith(b"\n"):
                piece, after_cr = piece[1:], False
            if not piece:
                continue
            after_cr = piece.endswith(b"\r")
            if b"\r" in piece:
                piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if cut := piece.rfind(b"\n") + 1:
                yield b"".join([*held, memoryview(piece)[:cut]])
                held = [piece[cut:]]
                continue
            held.append(piece)
            if sum(map(len, held)) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.path} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes. "
                    f"{_AS_TEXT}"
                )
        # DOS programs end a file with Ctrl-Z.
        if last := b"".join(held).removesuffix(b"\x1a"):
            self.ends_in_newline = False
            yield last + b"\n"

    def _utf8(self, size: int) -> Iterator[bytes]:
        with closing(self._unpacked(size)) as pieces:
            first = b""
            while len(first) < 64 and (piece := next(pieces, b"")):
                first += piece
            for magic, kind in _NOT_TEXT.items():
                if first.startswith(magic):
                    raise InputError(f"{self.path} is {kind}. {_AS_TEXT}")
            if first[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
                raise InputError(
                    f"{self.path} is a web page or XML, perhaps the error page of a failed "
                    "download. Download the table again."
                )
            if (encoding := _wide_encoding(first)) is None:
                yield first.removeprefix(codecs.BOM_UTF8)
                yield from pieces
                return
            decoder = codecs.getincrementaldecoder(encoding)()
            yield decoder.decode(first).encode()
            for piece in pieces:
                yield decoder.decode(piece).encode()
            yield decoder.decode(b"", final=True).encode()

    def _unpacked(self, size: int) -> Generator[bytes]:
        with ExitStack() as stack:
            file = stack.enter_context(open_bytes(self.path))
            total = max(1, os.fstat(file.fileno()).st_size)
            digest = hashlib.sha256() if self._checksum else None
            outer: IO[bytes]
            if file.peek(4).startswith(b"PK\x03\x04"):
                # A zip is read out of order, so it is hashed beforehand.
                digest = digest and hashlib.file_digest(file, "sha256")
                outer = self._only_member(stack.enter_context(zipfile.ZipFile(file)))
                self.compressed = True
            else:
                outer = io.BufferedReader(_Metered(file, digest))
            stream = stack.enter_context(outer)
            # Browsers and servers sometimes compress a compressed file again.
            for _ in range(3):
                if (inner := _decompressor(stream)) is None:
                    break
                stream = stack.enter_context(inner)
                self.compressed = True
            while piece := stream.read(size):
                self.fraction = min(1.0, file.tell() / total)
                yield piece
            while outer.read(BLOCK_BYTES):
                pass
            self.sha256 = digest.hexdigest() if digest else None

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        names = [
            name
            for name in archive.namelist()
            if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
        ]
        if "[Content_Types].xml" in names:
            raise InputError(f"{self.path} is an Excel workbook or Office file. {_AS_TEXT}")
        if len(names) != 1:
            raise InputError(
                f"{self.path} holds {len(names)} files ({', '.join(names[:5])}). "
                "Unpack it and name the one to read."
            )
        try:
            return archive.open(names[0])
        except RuntimeError:
            raise InputError(
                f"{self.path} is encrypted or packed in an unusual way. Unpack it first."
            ) from None

    def _line_of_damage(self) -> int:
        """Read the file again in small steps. Counting lines on the first pass would slow it."""
        line = 1
        with suppress(*_DAMAGE, UnicodeError):
            for block in TextStream(self.path)._whole_lines(2**12):
                line += block.count(b"\n")
        return line


def _decompressor(stream: IO[bytes]) -> IO[bytes] | None:
    magic = cast("io.BufferedReader", stream).peek(10)
    if magic.startswith(b"\x1f\x8b"):
        return cast("IO[bytes]", igzip.IGzipFile(fileobj=stream, mode="rb"))
    if magic.startswith(b"BZh") and magic[4:10] == b"1AY&SY":
        return bz2.BZ2File(stream)
    if magic.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(stream)
    return None


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0:64:2], start[1:64:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return encoding
    return None
