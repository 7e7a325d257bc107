"""A Parquet file, or the folder of parts that Spark, Hail and Dask write for one table."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from dasksir.errors import InputError, import_extra
from dasksir.files import in_natural_order
from dasksir.io.text.lines import first_bytes

PARQUET_MARK = b"PAR1"
SUFFIXES = (".parquet", ".pq")
LONGEST_FOOTER = 2**31 - 1
"""The format's own limit. Arrow's default is too low for the widest tables that we take."""
PART_NUMBER = re.compile(r"part[-.](\d{1,9})[-.]")
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(path: Path) -> bool:
    if path.is_dir():
        return next(_listed(path), None) is not None
    return first_bytes(path, len(PARQUET_MARK)) == PARQUET_MARK


def _listed(folder: Path) -> Iterator[Path]:
    """Writers hide their own files behind _ or a dot. Subfolders are partitions, such as sex=1."""
    for each in folder.iterdir():
        if each.name.startswith(("_", ".")):
            continue
        if each.is_dir() and "=" in each.name:
            yield from _listed(each)
        elif each.is_file() and (each.suffix in SUFFIXES or each.name.startswith("part-")):
            yield each


def parts_of(path: Path) -> list[Part]:
    if not path.is_dir():
        return [Part(path, {})]
    parts = []
    for file in sorted(_listed(path), key=lambda each: in_natural_order(str(each))):
        pairs = (unquote(name).split("=", 1) for name in file.relative_to(path).parts[:-1])
        parts.append(Part(file, {key: "" if text == HIVE_NULL else text for key, text in pairs}))
    return parts


def gap_notes(parts: list[Part]) -> list[str]:
    """Spark writes no empty parts, so a gap in their numbers is no error."""
    numbers = {int(found[1]) for part in parts if (found := PART_NUMBER.match(part.path.name))}
    if len(parts) == 1 or len(numbers) >= max(numbers, default=0) - min(numbers, default=1) + 1:
        return []
    return [f"{parts[0].path.parent}: the numbers of its parts have gaps; is the copy whole?"]


class Part:
    """Two kinds of columns are not stored: the `keys` of its partition, and an index that counts
    up, of which pandas keeps only the ends."""

    def __init__(self, path: Path, keys: dict[str, str]) -> None:
        self.path, self._metadata = path, None
        with self._opened() as file:
            self.schema, self._metadata = file.schema_arrow, file.metadata
            self.n_rows: int = file.metadata.num_rows
        index = (self.schema.pandas_metadata or {}).get("index_columns", [])
        ranges = {
            str(each["name"]): range(each["start"], each["stop"], each["step"])
            for each in index
            if isinstance(each, dict) and each["name"] not in (None, *self.schema.names)
        }
        ranges = {name: ids for name, ids in ranges.items() if len(ids) == self.n_rows}
        self.index: list[str] = [*ranges, *(each for each in index if each in self.schema.names)]
        self.keys = {key: text for key, text in keys.items() if key not in self.schema.names}
        self._ranges = ranges

    @property
    def names(self) -> list[str]:
        return [*self.index, *(x for x in self.schema.names if x not in self.index), *self.keys]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        arrow, parquet = (import_extra(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))
        try:
            with parquet.ParquetFile(
                self.path,
                metadata=self._metadata,
                page_checksum_verification=True,
                thrift_string_size_limit=LONGEST_FOOTER,
                thrift_container_size_limit=LONGEST_FOOTER,
            ) as file:
                yield file
        except (arrow.ArrowException, OSError) as error:
            raise InputError(f"{self.path} is not a whole Parquet file: {error}") from error

    def batches(self, names: list[str], n_rows: int) -> Iterator[dict[str, Any]]:
        """Arrow's arrays of these columns, for so many rows at a time."""
        arrow, start = import_extra("pyarrow", "parquet"), 0
        stored = [name for name in names if name not in self._ranges and name not in self.keys]
        with self._opened() as file:
            for batch in file.iter_batches(n_rows, columns=stored, use_threads=False):
                columns = dict(zip(batch.schema.names, batch.columns, strict=True))
                rows = slice(start, start := start + len(batch))
                columns |= {name: arrow.array(ids[rows]) for name, ids in self._ranges.items()}
                yield columns | {k: arrow.repeat(text, len(batch)) for k, text in self.keys.items()}
