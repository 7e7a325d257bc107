"""A table in delimited text or a workbook: its separator, and the row where it starts."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from dasksir.errors import InputError
from dasksir.io.text.cells import from_cell
from dasksir.io.text.column_types import is_oxford_header, tassel_types
from dasksir.io.text.ids import SAMPLE_NAMES, Candidate, is_id_name
from dasksir.io.text.limits import MATRIX_LINES, LineLimits
from dasksir.io.text.lines import Row, first_bytes, lines_of
from dasksir.io.text.numbers import is_blank, is_number, is_word, mostly_words
from dasksir.io.text.workbook import ZIP_MARK, workbook_rows

SEPARATORS = ("\t", ";", ",", "|", " ")
END = "\x1eend"
"""A line added after the last, which only an open quote takes in."""
NO_SEPARATOR = "\x1f"
"""Stands in for one in a single column, since no text holds it."""
OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
HEAD_ROWS, HEAD_CELLS, FEWEST_HEAD_ROWS = 200, 200_000, 8
"""The rows that show the layout. A wide table has fewer, but enough to get past its titles."""
CELL_CHARACTERS = 8
"""A guess, for lines that are not split yet."""
TITLE_LINES = 5
"""PLINK's header is looked for within so many lines."""
FEWEST_AGREEING = 1 / 3
"""The share of lines that a separator must split alike. The others may be titles."""
JUDGED_COLUMNS = 50
"""Enough to reach numbers past the labels, and little work in a very wide table."""
SPACE_HANDICAP = 1.5
"""Rows. A title can split at its spaces by chance, so spaces must do clearly better."""
NEARLY_AS_WIDE = 0.75
"""A line with this share of the rows' fields, right above them, is their header and no title."""
FREE_BLANKS = 1000
"""Blank rows count towards the head only after this many, so that the search for it ends."""


class EmptyFileError(InputError):
    """No error where a file is a list of things to leave out."""


class Grid:
    """`head` has the table's first rows with their line numbers, and `rest` yields the others.

    Titles, comments and empty rows are left out, and all rows have `width` cells. A list has no
    title that is as wide as its rows. A row of `types` is kept apart, as Oxford's letters.
    """

    def __init__(
        self,
        path: Path,
        keep: Callable[[str], bool] = lambda line: True,
        *,
        limits: LineLimits = MATRIX_LINES,
        is_list: bool = False,
    ) -> None:
        self.path, self.separator = path, ""
        self.notes: list[str] = []
        start = first_bytes(path, len(OLD_EXCEL_MARK))
        if start.startswith(OLD_EXCEL_MARK):
            raise InputError(f"{path} is an old or locked Excel file; save it as .xlsx or CSV")
        if start.startswith(ZIP_MARK):
            rows = workbook_rows(path, HEAD_ROWS)
        else:
            lines = _within(limits.columns, lines_of(path, self.notes, limits.characters), path)
            rows = self._text_rows(line if keep(line) else "\n" for line in lines)
        self.empty_rows: list[int] = []
        """Lines with separators and nothing else."""
        rows = filter(self._has_content, rows)
        head = [(number, tidy(cells)) for number, cells in _head(rows, lambda row: len(row[1]))]
        if not head:
            raise EmptyFileError(f"{path} is empty")
        raw_width = _commonest(len(cells) for _, cells in head[len(head) // 2 :])
        self.types: list[str] = []
        head = self._from_header_on(head, raw_width, is_list)
        if len(head[0][1]) == raw_width - 1 and any(cells[-1] for _, cells in head[1:]):
            self._name_row_names(head)
        self.width = min(len(head[0][1]), max(_filled(cells) for _, cells in head))
        self.first_line = head[0][0]
        self.head, self._untidy = list(self._even(head)), self._even(rows)
        self.rest = ((number, tidy(cells)) for number, cells in self._untidy)

    def narrowed(self, places: Sequence[int]) -> Iterator[Row]:
        """All rows, in place of `head` and `rest`, with no work on the cells of other columns."""
        for number, cells in self.head:
            yield number, [cells[j] for j in places]
        for number, cells in self._untidy:
            yield number, tidy([cells[j] for j in places])

    def rows_where(self, place: int, is_wanted: Callable[[str], bool]) -> Iterator[Row]:
        """The rows after the first whose cell at `place` is wanted, in place of `rest`."""
        yield from (row for row in self.head[1:] if is_wanted(row[1][place]))
        for number, cells in self._untidy:
            if is_wanted(*tidy([cells[place]])):
                yield number, tidy(cells)

    def _from_header_on(self, head: list[Row], width: int, is_list: bool) -> list[Row]:
        """Without titles and types. Where there is no header, from the first row of data."""
        rows = [cells for _, cells in head]
        start = _start(rows, width, is_list)
        if types := tassel_types(rows[start:]):
            self.types = types
            return head[start + 1 :]
        if is_oxford_header(rows[start:], ".sample" in self.path.suffixes):
            self.types = rows[start + 1]
            return [head[start], *head[start + 2 :]]
        if start and not is_list and _is_short_header(rows[start - 1 :], width):
            raise InputError(
                f"{self.path}, line {head[start - 1][0]}: the header has {len(rows[start - 1])} "
                f"names, but the rows have {width} fields; name every column"
            )
        return head[start:]

    def _name_row_names(self, head: list[Row]) -> None:
        """R writes no name above the row names."""
        (number, header), body = head[0], [cells for _, cells in head[1:] if len(cells) > 1]
        problem = f"{self.path}, line {number}: the header has one name fewer than rows have fields"
        first, second = (Candidate(j, None, [cells[j] for cells in body], ()) for j in (0, 1))
        are_ids = second.is_text or (second.is_whole and second.is_distinct)
        if SAMPLE_NAMES.fullmatch(header[0]) and first.is_text and not are_ids:
            raise InputError(f"{problem}; name every column, and quote values with a separator")
        self.notes.append(
            f"{problem}, so the first field is read as a row name and {header[0]!r} as the second; "
            "if that is wrong, name every column"
        )
        header.insert(0, "")

    def _has_content(self, row: Row) -> bool:
        has_content = any(map(str.strip, row[1]))
        if len(row[1]) > 1 and not has_content:
            self.empty_rows.append(row[0])
        return has_content

    def _text_rows(self, lines: Iterator[str]) -> Iterator[Row]:
        head = _head(lines, lambda line: len(line) // CELL_CHARACTERS if line.strip() else 0)
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0] if head else "", re.I):
            self.separator, head[0] = declared[1], "\n"
        else:
            self.separator = _separator(
                [line for line in head if line.strip() and line[:2] != "##"]
            )
        return _split(chain(head, lines), self.separator, self.path)

    def _even(self, rows: Iterable[Row]) -> Iterator[Row]:
        for number, cells in rows:
            if cells[0].strip() == "#" and number > self.first_line:
                continue
            if len(cells) < self.width or any(map(str.strip, cells[self.width :])):
                if cells[0].lstrip().startswith("#"):
                    continue
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} fields instead of {self.width}; "
                    "the file may be truncated, or a value may contain the separator"
                )
            del cells[self.width :]
            yield number, cells


def tidy(cells: list[str]) -> list[str]:
    cells = list(map(str.strip, cells))
    return list(map(from_cell, cells)) if "'" in "".join(cells) else cells


def _within(most_columns: int, lines: Iterable[str], path: Path) -> Iterator[str]:
    """Counts separators, since splitting a line takes many times its size in memory."""
    for number, line in enumerate(lines, 1):
        if len(line) >= most_columns:
            counts = {separator: line.count(separator) for separator in SEPARATORS}
            if counts[" "] >= most_columns:  # a run of spaces is one separator
                counts[" "] = sum(1 for _ in islice(re.finditer(r"\S +(?=\S)", line), most_columns))
            if max(counts.values()) >= most_columns:
                raise InputError(
                    f"{path}, line {number}: more than {most_columns:,} columns, which is the limit"
                )
        yield line


def _head(items: Iterator[Any], size: Callable[[Any], int]) -> list[Any]:
    head, total, count = [], 0, 0
    for item in items:
        head.append(item)
        n_cells = size(item)
        total += n_cells
        if n_cells or len(head) > FREE_BLANKS:
            count += 1
        if count >= HEAD_ROWS or (total > HEAD_CELLS and count >= FEWEST_HEAD_ROWS):
            break
    return head


def _commonest(values: Iterable[int]) -> int:
    """The largest, if several tie."""
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value))


def _filled(cells: list[str]) -> int:
    """The width without empty cells at the end."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


def _split(lines: Iterable[str], separator: str, path: Path | None = None) -> Iterator[Row]:
    """Cells keep the spaces around them, which in a wide table are rarely worth removing.

    A quote that is never closed ends the rows, or is an error if there is a `path` to name.
    """
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield number, [] if line[:2] == "##" else _words(line)
        return
    visible = ("\n" if line[:2] == "##" else line for line in lines)
    delimiter, number, width = separator or NO_SEPARATOR, 0, 0
    for line in visible:
        cells: list[str] | None = None
        n_lines = 1
        if '"' in line:
            reader = csv.reader(
                chain([line], visible, [END]), delimiter=delimiter, skipinitialspace=True
            )
            with suppress(csv.Error):
                cells, n_lines = next(reader), reader.line_num
        else:
            cells = [] if line == "\n" else line.split(delimiter)
        if cells is None or (n_lines > 1 and _swallows_rows(cells, separator, width)):
            if path is None:
                return
            raise InputError(f"{path}, line {number + 1}: a quote is never closed")
        number, width = number + n_lines, len(cells) or width
        yield number, cells


def _words(line: str) -> list[str]:
    if '"' not in line and line.isascii():
        return line.split()
    # Unlike str.split, this leaves a no-break space within its word.
    spaced = line.replace("\t", " ").strip()
    with suppress(csv.Error):
        return next(csv.reader([spaced], delimiter=" ", skipinitialspace=True, strict=True))
    return [word.strip('"') for word in re.findall(r'"[^"]*"|[^ ]+', spaced)]


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    """Whether a quoted value runs to the end of the file, or over lines that look like rows."""
    inside = [line for cell in cells for line in cell.split("\n")[1:]]
    alike = sum(width > 1 and line.count(separator) == width - 1 for line in inside)
    return cells[-1].endswith(END) or alike > 1


def _separator(lines: list[str]) -> str:
    """The one that gives most lines the same number of fields; "" for a single column."""
    if any(re.match(r"#?FID +IID\s", line, re.I) for line in lines[:TITLE_LINES]):
        return " "
    is_named = lines and is_word(lines[0].strip()) and not set(lines[0].strip()) & set(SEPARATORS)
    if is_named and not any(is_word(line.strip().strip('"')) for line in lines[1:]):
        return ""
    best, most = "", FEWEST_AGREEING * len(lines)
    for separator in SEPARATORS:
        rows = list(_split(lines, separator))
        after_open_quote = lines[rows[-1][0] if rows else 0 :]
        widths = [len(cells) for _, cells in rows]
        widths += [line.count(separator) + 1 for line in after_open_quote]
        if widths and (width := _commonest(widths)) > 1:
            handicap = SPACE_HANDICAP if separator == " " and best else 0
            agreeing = widths.count(width) - handicap
            if agreeing > most:
                best, most = separator, agreeing
    return best


def _start(rows: list[list[str]], width: int, is_list: bool) -> int:
    """The header, or the first row of data if there is no header."""
    numeric = _numeric_columns(rows, width)
    for number, (cells, following) in enumerate(zip(rows, rows[1:], strict=False)):
        fits = width - 1 <= len(cells) and _filled(cells) <= width
        is_alone = len(cells) not in map(len, rows[number + 1 :])
        is_named = any(map(is_id_name, cells[:2])) and (_filled(cells) > 1 or width == 1)
        if is_oxford_header(rows[number:]):
            return number
        if is_named and (fits or (len(cells) > width and not is_alone)):
            return number
        is_title = _is_title(cells, following, width, numeric, is_list)
        if fits and not is_title and (len(cells) > 1 or width <= 2):
            return number
    return len(rows) - 1


def _is_short_header(rows: list[list[str]], width: int) -> bool:
    """Whether the first row, which was taken for a title, is all the header that the rows have."""
    (above, first, *_), numeric = rows, _numeric_columns(rows, width)
    is_data = bool(numeric) and not any(is_word(first[j]) for j in numeric)
    is_wide = NEARLY_AS_WIDE * width <= _filled(above) < width
    return is_wide and is_data and above[0] != "#" and not is_id_name(first[0])


def _numeric_columns(rows: list[list[str]], width: int) -> list[int]:
    body = [cells for cells in rows[len(rows) // 2 :] if len(cells) == width]
    return [
        j
        for j in range(min(width, JUDGED_COLUMNS))
        if not mostly_words(cells[j] for cells in body) and any(is_number(c[j]) for c in body)
    ]


def _is_title(
    cells: list[str], following: list[str], width: int, numeric: list[int], is_list: bool
) -> bool:
    is_data = len(cells) == width and numeric and not any(is_word(cells[j]) for j in numeric)
    is_lone = _filled(cells) == 1 and len(cells) > 1 and not is_number(cells[0])
    is_above_header = _is_header(following, width, numeric, is_list)
    return (
        is_lone
        or cells[0] == "#"
        or (is_above_header and (not is_data or is_id_name(following[0])))
    )


def _is_header(cells: list[str], width: int, numeric: list[int], is_list: bool) -> bool:
    if any(map(is_id_name, cells[:2])):
        return True
    if is_list or not numeric or len(cells) < width:
        return False
    above_numbers = [cells[j] for j in numeric]
    if any(map(is_number, above_numbers)) or all(map(is_blank, above_numbers)):
        return False
    # A row of classes, such as the samples' sexes, repeats itself as no header does.
    names = [cell for cell in cells if cell]
    return 2 * len(set(names)) > len(names)
