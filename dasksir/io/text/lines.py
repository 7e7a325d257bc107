"""Opening text as people save it: compressed or not, in any ordinary encoding."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from dasksir.errors import InputError
from dasksir.io.text.limits import GZIP_EXPANSION, MATRIX_LINES, check_expansion

Row = tuple[int, list[str]]
"""The number of a line, and its fields."""
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GZIP_MARK = b"\x1f\x8b"
BZIP2_MARK, ZSTD_MARK = b"BZh9", b"\x28\xb5\x2f\xfd"
END_PADDING = "\x1a\0"
"""What DOS and some instruments write after the last line."""
NOT_UTF8 = re.compile("[\udc80-\udcff]+")
"""The stand-ins that Python gives bytes that are not UTF-8."""
UTF16_ZEROS, STRAY_ZEROS = 1 / 3, 1 / 12
"""Shares of all bytes. Latin letters in UTF-16 have zeros in every other place, and few between."""
PROBED_BYTES = 2**19
"""So much of a gzip file is unpacked before any is parsed, to refuse it at once if need be."""


class _LimitedGzip(gzip.GzipFile):
    def __init__(self, path: Path, packed: IO[bytes]) -> None:
        super().__init__(fileobj=packed)
        self.path, self.packed, self.n_unpacked = path, packed, 0

    def read(self, size: int | None = -1) -> bytes:
        content = super().read(size)
        self.n_unpacked += len(content)
        check_expansion(
            self.path, self.packed.tell(), self.n_unpacked, GZIP_EXPANSION, "gunzip it first"
        )
        return content


def _limited_gzip(path: Path, packed: IO[bytes]) -> gzip.GzipFile:
    with _LimitedGzip(path, packed) as probe:
        while packed.tell() <= PROBED_BYTES and probe.read(PROBED_BYTES):
            pass
    packed.seek(0)
    return _LimitedGzip(path, packed)


@contextmanager
def refusing_unreadable() -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot open {error.filename}: {error.strerror}") from error


@contextmanager
def open_bytes(path: Path, *, limit_expansion: bool = False) -> Iterator[IO[bytes]]:
    """The file's content, gunzipped if need be. Failures to read it become `InputError`."""
    if path.is_fifo() or path.is_char_device():
        raise InputError(f"{path} is a pipe or device, but is read more than once; save it first")
    try:
        with refusing_unreadable(), path.open("rb") as file:
            if not file.peek().startswith(GZIP_MARK):
                yield file
            else:
                raw = _limited_gzip(path, file) if limit_expansion else gzip.GzipFile(fileobj=file)
                with io.BufferedReader(raw) as content:
                    yield content
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is truncated or corrupt: {error}") from error


def first_bytes(path: Path, count: int = 4096) -> bytes:
    with open_bytes(path) as file:
        return file.read(count)


def lines_of(
    path: Path, notes: list[str] | None = None, longest: int = MATRIX_LINES.characters
) -> Iterator[str]:
    """Lines with their ends as "\\n". Bytes that are not UTF-8 are read as Windows-1252."""
    encoding = _encoding(path, first_bytes(path))
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    note = (
        f"{path} is not UTF-8, and is read as Windows-1252; if names look wrong, save it as UTF-8"
    )
    with (
        open_bytes(path, limit_expansion=True) as file,
        io.TextIOWrapper(file, encoding, errors) as text,
    ):
        for number, line in enumerate(iter(partial(text.readline, longest + 1), ""), 1):
            if len(line) > longest and line[-1] != "\n":
                raise InputError(
                    f"{path}, line {number}: longer than {longest:,} characters, which is the limit"
                )
            if not line.isascii():
                western = NOT_UTF8.sub(_as_western, line)
                if western != line and notes is not None and note not in notes:
                    notes.append(note)
                line = unicodedata.normalize("NFC", western).lstrip("\ufeff")
            yield (
                _without_padding(line, f"{path}, line {number}", notes)
                if line[-1:] in END_PADDING
                else line
            )


def _without_padding(line: str, place: str, notes: list[str] | None) -> str:
    """A copy that reserved its space and then stopped ends in zeros too."""
    content = line.rstrip(END_PADDING)
    if (n_zeros := line.count("\0")) > 1 and content:
        raise InputError(f"{place}: it breaks off into zero bytes, so the file is not whole")
    if n_zeros > 1 and notes is not None:
        notes.append(f"{place}: {n_zeros} zero bytes are taken for padding; is the file whole?")
    return content


def _as_western(stand_ins: re.Match[str]) -> str:
    return stand_ins[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _encoding(path: Path, start: bytes) -> str:
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > UTF16_ZEROS * len(start) and min(even, odd) < STRAY_ZEROS * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start.rstrip(b"\0") or start.startswith((BZIP2_MARK, ZSTD_MARK)):
        raise InputError(f"{path} is not text, nor in another format that dasksir reads")
    return "utf-8"


def fields_of(path: Path) -> Iterator[Row]:
    """Whitespace-separated fields, as PLINK reads them, all of one width."""
    rows = (
        (number, line.split())
        for number, line in enumerate(lines_of(path), 1)
        if line.strip() and not line.startswith("##")
    )
    return of_one_width(rows, path)


def of_one_width(rows: Iterable[Row], path: Path) -> Iterator[Row]:
    """Refuses a row that has not as many fields as the first."""
    width = 0
    for number, fields in rows:
        width = width or len(fields)
        check_width(fields, width, path, number)
        yield number, fields


def check_width(fields: list[str], width: int, path: Path, number: int) -> None:
    if len(fields) != width:
        raise InputError(f"{path}, line {number}: {len(fields)} fields instead of {width}")
