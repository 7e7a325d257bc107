"""The rows of an .xlsx workbook, as text."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from dasksir.errors import InputError, import_extra
from dasksir.io.text.limits import WORKBOOK_EXPANSION, WORKBOOK_ROWS, check_expansion

ZIP_MARK = b"PK\x03\x04"


def workbook_rows(path: Path, head_rows: int) -> Iterator[tuple[int, list[str]]]:
    """The first visible sheet that has anything in it, as wide as its first `head_rows`."""
    with path.open("rb") as file:
        for sheet in _visible_sheets(path, file):
            sheet.reset_dimensions()
            width = max(map(len, islice(sheet.iter_rows(), head_rows)), default=0)
            found = False
            for number, cells in enumerate(sheet.iter_rows(), 1):
                if number > WORKBOOK_ROWS:
                    raise InputError(f"{path} has more than {WORKBOOK_ROWS:,} rows, the limit")
                texts = _texts(cells, width)
                found |= any(texts)
                yield number, texts
            if found:
                return


def _visible_sheets(path: Path, file: Any) -> list[Any]:
    openpyxl = import_extra("openpyxl", "excel")
    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
        check_expansion(path, path.stat().st_size, unpacked, WORKBOOK_EXPANSION, "save it as CSV")
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
        raise InputError(
            f"{path} is not a whole .xlsx workbook ({error}); unpack any other zip file first"
        ) from error
    return [sheet for sheet in sheets if sheet.sheet_state == "visible"]


def _texts(cells: Any, width: int) -> list[str]:
    texts = [""] * max(width, len(cells))
    for place, cell in enumerate(cells):
        if (value := cell.value) is not None:
            if isinstance(value, float) and value.is_integer():
                value = int(value)
            # An ID such as 007 may be stored as 7 with the format 000.
            texts[place] = str(value).strip()
            if isinstance(value, int) and set(cell.number_format) == {"0"}:
                texts[place] = texts[place].zfill(len(cell.number_format))
    return texts
