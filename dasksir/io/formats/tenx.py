"""10x Genomics output, as a Matrix Market folder or as .h5, from Cell Ranger 2 and later."""

from __future__ import annotations

import glob
import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, choices, examples
from dasksir.io.feature_names import with_aliases
from dasksir.io.formats.format import Format
from dasksir.io.formats.hdf5 import HDF5_MARK, hdf5_file
from dasksir.io.options import ReadOptions
from dasksir.io.sparse_spool import BATCH_ENTRIES, SparseSpool
from dasksir.io.tables.turned import BED_PLACES
from dasksir.io.text.lines import first_bytes, lines_of, open_bytes
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix

BANNER = re.compile(
    rb"%%MatrixMarket\s+matrix\s+coordinate\s+(integer|real|double)\s+general", re.I
)
MATRIX_NAME = re.compile(r"(.*?)(?:matrix)?\.mtx(?:\.gz)?", re.I)
H5_LABELS = ("genes", "gene_names", "features/id", "features/name", "features/feature_type")
"""The first two in Cell Ranger 2, and the others since."""
GENOMES = "features/genome"
Entries = Iterator[tuple[Array, Array, Array]]


def open_mtx(path: Path, options: ReadOptions) -> Matrix:
    cell_list, gene_list = _companions(path)
    barcodes, genes = [fields[0] for fields in _listed(cell_list)], _listed(gene_list)
    shape = len(barcodes), len(genes)
    with open_bytes(path, limit_expansion=True) as file:
        *stored, count = _size(file, path)
        if sorted(stored) != sorted(shape):
            raise InputError(
                f"{path} is {stored[0]} × {stored[1]}, but {gene_list.name} has {len(genes)} lines "
                f"and {cell_list.name} has {len(barcodes)}; they must have no header"
            )
        entries = _text_entries(file, path, stored, count)
        if stored[0] == len(genes):  # as 10x writes it; some tools put the cells in rows
            entries = ((cells, features, values) for features, cells, values in entries)
        reader = SparseSpool(entries, shape, options.scratch)
    return _labelled(reader, path, barcodes, pd.DataFrame(list(map(_peak_or_gene, genes))))


def _listed(path: Path) -> list[list[str]]:
    rows = [line.split("\t") for line in lines_of(path) if line.strip() and line[:2] != "# "]
    return [[field.strip().strip('"') for field in fields] for fields in rows]


def _peak_or_gene(fields: list[str]) -> list[str]:
    """A line of a BED is named as Cell Ranger names peaks elsewhere."""
    is_peak = len(fields) >= BED_PLACES and all(map(str.isdigit, fields[1:BED_PLACES]))
    return ["{}:{}-{}".format(*fields)] if is_peak else fields


def _size(file: IO[bytes], path: Path) -> list[int]:
    if not BANNER.match(file.readline().removeprefix(BOM_UTF8)):
        raise InputError(
            f"{path} must start with '%%MatrixMarket matrix coordinate integer general', or "
            "'real' for 'integer'"
        )
    fields = next((line for line in file if line.strip() and line[:1] != b"%"), b"").split()
    if len(fields) != 3 or not all(map(bytes.isdigit, fields)) or 0 in map(int, fields[:2]):
        raise InputError(f"{path} must give its numbers of rows, columns and entries first")
    return list(map(int, fields))


def _text_entries(file: IO[bytes], path: Path, shape: list[int], count: int) -> Entries:
    found, types = 0, {0: np.int64, 1: np.int64, 2: np.float64}
    settings = {"sep": r"\s+", "header": None, "na_filter": False, "float_precision": "round_trip"}
    try:
        batches = (
            pd.read_csv(file, dtype=types, chunksize=BATCH_ENTRIES, **settings) if count else ()
        )
        for batch in batches:
            rows, columns, values = (batch[name].to_numpy() for name in batch)
            outside = (np.minimum(rows, columns) < 1) | (rows > shape[0]) | (columns > shape[1])
            if outside.any():
                raise ValueError(f"entry {found + outside.argmax() + 1} lies outside the matrix")
            if (found := found + len(batch)) > count:
                raise InputError(f"{path} is corrupt: it has more than its {count} entries")
            yield rows - 1, columns - 1, values
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is truncated, or has a line that is not a row, a column and a value ({error})"
        ) from error
    if found != count:
        raise InputError(f"{path} is truncated or corrupt: it has {found} entries, not {count}")


def open_h5(path: Path, options: ReadOptions) -> Matrix:
    """The layer chooses a genome. Cell Ranger 2 wrote a group for each, and later ones a label."""
    with hdf5_file(path) as root:
        names, layer = _matrices(root), options.layer
        group = root[layer if layer in names else names[0]]
        genes = pd.DataFrame(dict(enumerate(_texts(group[k]) for k in H5_LABELS if k in group)))
        labels = np.array(_texts(group[GENOMES]) if GENOMES in group else [""] * len(genes), object)
        genomes = [*filter(None, pd.unique(labels))] if len(names) == 1 else []
        if layer not in (*names, *genomes) and (layer or len(names) > 1):
            raise InputError(f"{path}: choose with --layer among {choices(genomes or names)}")
        barcodes = _texts(group["barcodes"])
        if "" in (*barcodes, *genes[0]):
            raise ValueError("a barcode or a feature's ID is empty")
        is_used = labels == layer if layer in genomes else np.ones(len(genes), bool)
        entries = _of_features(_h5_entries(group, (len(barcodes), len(genes))), is_used)
        reader = SparseSpool(entries, (len(barcodes), int(is_used.sum())), options.scratch)
    matrix = _labelled(reader, path, barcodes, genes[is_used].reset_index(drop=True))
    if len(genomes) > 1 and layer not in genomes:
        matrix.notes.append(
            f"{path}: all of {examples(genomes)} are used; --layer picks one genome"
        )
    return matrix


def _of_features(entries: Entries, is_used: Array) -> Entries:
    places = is_used.cumsum() - 1
    for cells, features, values in entries:
        kept = is_used[features]
        yield cells[kept], places[features[kept]], values[kept]


def _matrices(root: Any) -> list[str]:
    return [name for name in root if f"{name}/barcodes" in root and f"{name}/indptr" in root]


def _texts(dataset: Any) -> list[str]:
    return list(dataset.asstr("utf-8")[...])


def _h5_entries(group: Any, shape: tuple[int, int]) -> Entries:
    starts = group["indptr"][...].astype(np.int64)
    if tuple(group["shape"][...]) != shape[::-1] or len(starts) != shape[0] + 1 or 0 in shape:
        raise ValueError(f"its matrix does not fit {shape[0]} barcodes and {shape[1]} features")
    sizes = {int(starts[-1]), len(group["indices"]), len(group["data"])}
    if starts[0] or (np.diff(starts) < 0).any() or len(sizes) > 1:
        raise ValueError("its indptr does not rise from 0 to the number of entries")
    for part in steps(int(starts[-1]), BATCH_ENTRIES):
        cells = np.repeat(np.arange(shape[0]), np.diff(starts.clip(part.start, part.stop)))
        features = group["indices"][part]
        is_repeat = (np.diff(cells) == 0) & (features[1:] == features[:-1])
        if features.min() < 0 or features.max() >= shape[1] or is_repeat.any():
            raise ValueError("its indices repeat, or lie outside the matrix")
        yield cells, features, group["data"][part]


def _labelled(reader: SparseSpool, path: Path, barcodes: list[str], genes: pd.DataFrame) -> Matrix:
    """`genes` has IDs, and may have symbols and types."""
    kinds, notes = genes.get(2), []
    if kinds is not None and kinds.nunique() > 1:
        notes.append(
            f"{path}: features of every type are used ({examples(kinds.unique())}); "
            "--extract picks some"
        )
    features = with_aliases(
        pd.DataFrame({"feature": genes[0]}), genes.rename(columns={1: "symbol"})
    )
    return Matrix(reader, pd.DataFrame({"IID": barcodes}), features, str(path), notes)


def _is_tenx(path: Path) -> bool:
    if first_bytes(path, len(HDF5_MARK)) != HDF5_MARK:
        return False
    try:
        with hdf5_file(path) as root:
            return bool(_matrices(root))
    except InputError:
        return path.suffix == ".h5"


def _companions(path: Path) -> list[Path]:
    """GEO puts one prefix before all three names."""
    named = MATRIX_NAME.fullmatch(path.name)
    prefix, found = named[1] if named else "", []
    for kinds in (("barcodes.tsv",), ("features.tsv", "genes.tsv", "peaks.bed")):
        names = (
            f"{prefix}{joint}{kind}{packed}"
            for joint in ("", "_", ".")
            for kind in kinds
            for packed in ("", ".gz")
        )
        if (beside := next(filter(Path.exists, map(path.with_name, names)), None)) is None:
            raise InputError(
                f"{path} is a Matrix Market file, and needs {prefix}{kinds[0]} beside it"
            )
        found.append(beside)
    return found


def _find(path: Path) -> Path | None:
    start = glob.escape(str(path))
    stems = [f"{start}/*"] if path.is_dir() else [f"{start}matrix", f"{start}[_.-]matrix"]
    found = sorted(
        name
        for stem in stems
        for ending in (".mtx", ".mtx.gz")
        for name in glob.glob(stem + ending)
    )
    if len({name.removesuffix(".gz") for name in found}) > 1:
        raise InputError(f"{path} has several matrices; name one of {examples(found)}")
    return Path(found[0]) if found else None


MATRIX_MARKET = Format(
    open_mtx, suffixes=(".mtx",), marks=(b"%%MatrixMarket",), companions=_companions, find=_find
)
H5 = Format(open_h5, marks=(HDF5_MARK,), recognises=_is_tenx, has_layers=True)
