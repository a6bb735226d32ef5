"""Judging what a server sent: is it data, and is it whole?"""

import bz2
import codecs
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from io import BufferedIOBase
from itertools import chain
from pathlib import Path
from typing import Any

from isal import igzip, isal_zlib

from omicsmed._limits import MAX_LINE_BYTES
from omicsmed.io.formats.signatures import format_of

_GZIP = b"\x1f\x8b"
_BZIP2 = b"BZh"
_XZ = b"\xfd7zXZ\x00"
_ZIP = b"PK\x03\x04"
_HDF5 = b"\x89HDF"
_DECOMPRESSORS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    _GZIP: igzip.open,
    _BZIP2: bz2.open,
    _XZ: lzma.open,
}
_BLOCK = 2**20
# Enough to tell a file's format, and to show a short error page whole.
_START_BYTES = 4096
_LONGEST_REMARK = 500
_HEAD_LINES = 30
_COMPLAINT = re.compile(
    r"\b(error|not found|denied|forbidden|unauthori[sz]ed|unavailable|no such|maintenance)\b",
    re.IGNORECASE,
)
_BROKEN: tuple[Any, ...] = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    isal_zlib.error,
    igzip.BadGzipFile,
    zipfile.BadZipFile,
)


class ErrorPage(Exception):
    """The body is a message for a browser, not data."""


class Damaged(Exception):
    """The body is cut off or corrupt."""


def is_gzip(path: Path) -> bool:
    """Tell whether the file starts as gzip does."""
    with path.open("rb") as stream:
        return stream.read(2) == _GZIP


def check_body(path: Path, *, framed: bool) -> None:
    """Raise unless the file is whole data. `framed` says that HTTP vouched for its length."""
    with path.open("rb") as stream:
        start = stream.read(_START_BYTES)
    try:
        if start.startswith(_ZIP):
            with zipfile.ZipFile(path) as archive:
                if archive.testzip():
                    raise Damaged("the zip archive fails its checksum")
        elif start.startswith(tuple(_DECOMPRESSORS)):
            _check_compressed(path, start)
        elif not _is_binary(start):
            _refuse_error_page(start)
            if not framed and not _ends_a_line(path):
                raise Damaged("the body stops in the middle of a line")
    except _BROKEN as error:
        raise Damaged(f"the compressed body is cut off or corrupt: {error}") from None


def first_lines(chunks: Iterable[bytes]) -> bytes | None:
    """Return the first whole lines of a body, or None if its format must be read whole."""
    chunks = iter(chunks)
    start = b""
    while len(start) < len(_GZIP) and (chunk := next(chunks, None)) is not None:
        start += chunk
    body: Iterable[bytes] = chain([start], chunks)
    if start.startswith(_GZIP):
        body = _gunzipped(body)
    text = bytearray()
    end = rows = 0
    in_quote = False
    for chunk in body:
        text += chunk
        start = bytes(text[:_START_BYTES])
        if _is_binary(start) or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return None
        while rows < _HEAD_LINES and (newline := text.find(b"\n", end)) >= 0:
            line = text[end : newline + 1]
            # A GEO series matrix has any number of lines above its table, and breaks in quotes.
            if line.startswith(b"!"):
                in_quote = line.count(b'"') % 2 == 1
            elif in_quote:
                in_quote = line.count(b'"') % 2 == 0
            elif not line.startswith((b"#", b"\n", b"\r")):
                rows += 1
            end = newline + 1
        if rows == _HEAD_LINES:
            del text[end:]
            break
        if len(text) > MAX_LINE_BYTES:
            return None
    _refuse_error_page(bytes(text[:_START_BYTES]))
    return bytes(text)


def _is_binary(start: bytes) -> bool:
    """Tell whether a body is compressed, or data in a format other than text."""
    found = format_of(start)
    return bool(found and found.key) or start.startswith((_HDF5, _ZIP, *_DECOMPRESSORS))


def _gunzipped(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Decompress as the bytes arrive. bgzip and concatenated files have several members."""
    member = zlib.decompressobj(wbits=31)
    try:
        for chunk in chunks:
            while chunk:
                if member.eof:
                    member = zlib.decompressobj(wbits=31)
                yield member.decompress(chunk)
                chunk = member.unused_data.lstrip(b"\0")
    except zlib.error as error:
        raise Damaged(f"the compressed body is corrupt: {error}") from None
    if not member.eof:
        raise Damaged("the compressed body is cut off")


def _check_compressed(path: Path, start: bytes) -> None:
    unpack = next(opener for magic, opener in _DECOMPRESSORS.items() if start.startswith(magic))
    try:
        with unpack(path) as stream:
            if not _is_binary(content := stream.read(_START_BYTES)):
                _refuse_error_page(content)
            while stream.read(_BLOCK):
                pass
    except OSError as error:
        if error.errno is not None:
            raise
        raise Damaged(f"the compressed body is corrupt: {error}") from None


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 2, 0))
        return stream.read().rstrip(b"\0").endswith((b"\n", b"\r"))


def _refuse_error_page(start: bytes) -> None:
    """Raise `ErrorPage` for an empty body, markup, JSON, or a short remark about a fault."""
    text = start.decode("utf-8-sig", "replace").strip()
    if not text:
        raise ErrorPage("an empty file")
    markup = re.match(r'<[!?a-zA-Z][^\t]*?>|\{\s*"', text)
    remark = len(text) < _LONGEST_REMARK and not re.search(r"[\t,;].*\n.*[\t,;]", text)
    if markup or (remark and _COMPLAINT.search(text)):
        words = " ".join(re.sub(r"<[^>]*>?", " ", text).split())
        raise ErrorPage(f"an error page ({words[:80]!r})")
