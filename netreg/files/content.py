"""A file's bytes, unpacked and within the limits, and its text in one encoding."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO

from netreg.errors import DataWarning, FileError
from netreg.files import limits
from netreg.files.foreign import check_bytes
from netreg.files.paths import FilePath, as_path, opened

_CHUNK = 2**22
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = {b"PAR1": "parquet", b"PK\x03\x04": "excel", b"<stata_dta>": "stata"}
_ONE_LINE = (".graphml", ".xml", ".gml", ".dta")  # formats whose lines have no meaning


@dataclass(frozen=True)
class Content:
    """What a file holds.

    Attributes
    ----------
    name : str
        The path, for messages.
    suffix : str
        In lower case, and that before any ``.gz``.
    details : tuple of str
        How it has been read so far.
    """

    name: str
    suffix: str
    data: bytes
    details: tuple[str, ...] = ()

    @property
    def binary_format(self) -> str | None:
        """The format of a table that is not text."""
        found = (kind for start, kind in _BINARY.items() if self.data.startswith(start))
        return next(found, "stata" if self.suffix == ".dta" else None)

    def fault(self, line: int, cause: str) -> FileError:
        """Return the error for something wrong in a line."""
        return FileError(f"{self.name}, line {line:,}: {cause}")

    def doubt(self, line: int, cause: str) -> DataWarning:
        """Return the warning for a line that may have been misread."""
        return DataWarning(f"{self.name}, line {line:,}: {cause}")

    def line_at(self, offset: int) -> int:
        """Return the number of the line that holds a byte."""
        return self.data.count(b"\n", 0, offset) + 1

    def as_text(self, encoding: str | None) -> Content:
        """Return the content in composed UTF-8, with a line feed at the end of each line."""
        data, used = self.data, encoding or _evident_encoding(self.data)
        if used != "utf-8" or not data.isascii():
            text, used = self._decoded(used, guess=encoding is None)
            data = unicodedata.normalize("NFC", text.lstrip("\ufeff")).encode(errors="replace")
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        data = data.removesuffix(b"\x1a")  # with which DOS ended a file
        content = replace(self, data=data, details=(*self.details, f"encoding {used}"))
        if (offset := data.find(b"\0")) >= 0:
            cause = "it holds a zero byte, so it is damaged or not text. Export it as CSV."
            raise content.fault(content.line_at(offset), cause)
        if not data or data.isspace():
            raise FileError(f"{self.name} is empty. Check how it was written.")
        return content if data.endswith(b"\n") else replace(content, data=data + b"\n")

    def _decoded(self, encoding: str, guess: bool) -> tuple[str, str]:
        try:
            return self.data.decode(encoding), encoding
        except LookupError:
            raise FileError(f"encoding={encoding!r} is not known. Try 'cp1252'.") from None
        except UnicodeDecodeError as error:
            if guess and encoding == "utf-8" and _is_western(self.data):
                return self._decoded("cp1252", guess=False)
            raise self.fault(
                self.line_at(error.start),
                f"it is not valid {encoding}. The file is cut off, is not text, or has another "
                'encoding: name that, as in encoding="cp1251".',
            ) from None


def read_content(path: FilePath) -> Content:
    """Read a file, through gzip if it is packed."""
    name = str(path)
    suffix = os.path.splitext(as_path(path).name.lower().removesuffix(".gz"))[1]
    with opened(path) as file:
        limits.check_size(name, size := os.fstat(file.fileno()).st_size)
        packed = file.peek(2)[:2] == b"\x1f\x8b"
        stream = gzip.GzipFile(fileobj=file) if packed else file
        chunks: list[bytes] = []
        try:
            for chunk in _checked_chunks(stream, name, size if packed and size else None, suffix):
                chunks.append(chunk)
        except (EOFError, OSError, zlib.error) as error:
            raise FileError(f"{name} is cut off or damaged ({error}). Copy it again.") from None
    data = b"".join(chunks)
    check_bytes(name, suffix, data)
    return Content(name, suffix, data, ("gzip",) * packed)


def _checked_chunks(
    stream: IO[bytes] | gzip.GzipFile, name: str, packed: int | None, suffix: str
) -> Iterator[bytes]:
    """No line within a chunk can be too long, so only those across chunks are measured."""
    size, length, lines, has_lines = 0, 0, 1, suffix not in _ONE_LINE
    while chunk := stream.read(_CHUNK):
        has_lines &= bool(size) or not chunk.startswith((*_BINARY, b"<"))
        size += len(chunk)
        limits.check_size(name, size, packed)
        end = b"\n" if b"\n" in chunk else b"\r"
        first, last = chunk.find(end), chunk.rfind(end)
        if has_lines and length + (len(chunk) if first < 0 else first) > limits.MAX_LINE:
            raise FileError(
                f"{name}, line {lines:,}: it is longer than the limit of "
                f"{limits.MAX_LINE / 2**20:g} MB. Check that this is a table or a network."
            )
        length = length + len(chunk) if last < 0 else len(chunk) - last - 1
        lines += chunk.count(end)
        yield chunk


def _evident_encoding(data: bytes) -> str:
    """Go by a byte-order mark, by the zero bytes of UTF-16, or by an XML declaration."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low[:2]:
            return encoding
    declared = re.match(rb"<\?xml[^>]{,80}encoding=[\"']([\w-]+)", data)
    return (
        declared[1].decode().lower() if declared and b"utf" not in declared[1].lower() else "utf-8"
    )


def _is_western(data: bytes) -> bool:
    """Guess whether text is Windows-1252, which has accented letters among plain ones.

    Other scripts have runs of high bytes, and UTF-8 with a damaged byte has valid characters too.
    """
    foreign = rb"[\x80-\xff]{4}|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}"
    return not re.search(foreign, data)
