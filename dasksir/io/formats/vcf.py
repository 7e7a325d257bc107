"""VCF and BCF, through htslib."""

from __future__ import annotations

import os
import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from pathlib import Path
from sys import intern
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dasksir.errors import InputError, import_extra
from dasksir.io.adapters import Transposed
from dasksir.io.formats import variants, vcf_text
from dasksir.io.formats.dosages import Record, spool_dosages, summed
from dasksir.io.formats.format import Format
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Scratch, Spool
from dasksir.io.text.lines import first_bytes
from dasksir.matrix.reader import MISSING_CALL, Array
from dasksir.matrix.source import Declared, Matrix

BGZF_START = re.compile(rb"\x1f\x8b\x08\x04.{8}BC", re.S)
"""A gzip header whose first extra field is BGZF's."""
BGZF_END = bytes.fromhex("1b0003000000000000000000")
INTEGER_PADDING = -(2**31) + 1
"""How htslib fills up a short vector of integers."""


class _Label(NamedTuple):
    """The arguments of `variant_table`, and then INFO's END."""

    name: str
    counted: str
    other: str
    chromosome: str
    position: int
    end: int


class _Untidy(Exception):
    """Text that htslib does not parse, though its meaning is plain."""


def open_vcf(path: Path, options: ReadOptions) -> Matrix:
    """Counts the alternate alleles in GT; with the layer "DS", takes the dosages."""
    if options.layer not in (None, "GT", "DS"):
        raise InputError(f"{path}: the layer (--layer) must be GT or DS, not {options.layer!r}")
    _check_end(path)
    try:
        try:
            return _File(path, path).matrix(options)
        except _Untidy:
            scratch = Scratch(options.scratch)
            copy = scratch.path / "calls.vcf.gz"
            vcf_text.copy_tidied(path, copy)
            return _File(copy, path).matrix(options)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not UTF-8, as VCF must be, in {error.object[:60]!r}"
        ) from error


def _check_end(path: Path) -> None:
    """htslib only warns of a file that stops between two blocks."""
    with path.open("rb") as file:
        if BGZF_START.match(file.peek()):
            file.seek(-len(BGZF_END), os.SEEK_END)
            if file.read() != BGZF_END:
                raise InputError(f"{path} is truncated: its end-of-file block is absent")


class _File:
    """Reads `path`, which is `name` or a copy of it. Going through the records lists them."""

    def __init__(self, path: Path, name: Path) -> None:
        self.path, self.name = path, name
        file = self._open()
        self.samples: list[str] = file.samples
        self.declares_dosages = "##FORMAT=<ID=DS," in file.raw_header
        self.labels: list[_Label] = []
        self.n_with = {"GT": 0, "DS": 0}
        self.has_bare_records, self.ploidy = False, Declared.ploidy

    def matrix(self, options: ReadOptions) -> Matrix:
        if not self.samples:
            raise InputError(f"{self.name} has no samples")
        name = str(self.name)
        if options.layer == "DS":
            spool, notes = spool_dosages(self._records, len(self.samples), name, options.scratch)
        else:
            spool, notes = Spool(self._counts(), options.scratch), []
        self._check_found(options.layer or "GT")
        *labels, ends = zip(*self.labels, strict=True)
        features = variants.with_block_ends(variants.variant_table(*labels), ends)
        notes += variants.multiallelic_note(name, features)
        if options.layer != "DS" and (lacking := len(features) - self.n_with["GT"]):
            notes.append(f"{name}: {lacking} records have no GT, so all their calls are missing")
        if options.layer is None and (self.declares_dosages or self.n_with["DS"]):
            notes.append(variants.unused_dosages_note(name))
        samples, declared = pd.DataFrame({"IID": self.samples}), Declared(ploidy=self.ploidy)
        return Matrix(Transposed(spool), samples, features, name, notes, declared)

    def _check_found(self, field: str) -> None:
        if not self.labels:
            raise InputError(f"{self.name} has no variants")
        # htslib takes a line that stops before FORMAT for a record without calls.
        if self.has_bare_records and (fault := vcf_text.wrong_width(self.path, len(self.samples))):
            raise InputError(f"{self.name} is truncated or malformed: {fault}")
        only_hard_calls = field == "DS" and self.declares_dosages and self.n_with["GT"]
        if not self.n_with[field] and not only_hard_calls:
            other = "; for dosages give --layer DS" if self.n_with["DS"] else ""
            raise InputError(f"{self.name} has no {field} in any record{other}")

    def _counts(self) -> Iterator[Array]:
        for _, calls, placeholder in self._sites():
            if calls is None:
                yield np.full(len(self.samples), MISSING_CALL, np.int8)
            else:
                yield variants.count_alternates(calls, placeholder)

    def _records(self) -> Iterator[Record]:
        for site, calls, placeholder in self._sites():
            dosages = self._dosages(site) if "DS" in site.FORMAT else None
            yield Record(site.CHROM, calls, dosages, placeholder)

    def _dosages(self, site: Any) -> Array:
        if (values := site.format("DS")).dtype.kind in "if":
            return summed(values, INTEGER_PADDING)
        try:  # htslib keeps as text a field that the header does not declare
            return np.array([_sum_of(text) for text in values.astype(str).tolist()], np.float32)
        except ValueError as error:
            raise InputError(
                f"{self.name}: DS at {site.CHROM}:{site.POS} is not a number ({error})"
            ) from error

    def _sites(self) -> Iterator[tuple[Any, Array | None, int]]:
        """Each record, with its calls if it has GT, and the index of its placeholder allele."""
        file = self._open()
        self.labels, self.n_with = [], dict.fromkeys(self.n_with, 0)
        while (site := self._next(file)) is not None:
            if not site.CHROM:  # an empty line
                continue
            fields, alternates = site.FORMAT, site.ALT
            for field in self.n_with:
                self.n_with[field] += field in fields
            self.has_bare_records |= not fields
            end = _declared_end(site)
            counted = variants.counted_allele(alternates, end > 0)
            other, chromosome = intern(site.REF), intern(site.CHROM)
            self.labels.append(_Label(site.ID or ".", counted, other, chromosome, site.POS, end))
            calls = site.genotype.array()[:, :-1] if "GT" in fields else None
            self.ploidy = max(self.ploidy, 0 if calls is None else calls.shape[1])
            yield site, calls, variants.placeholder_index(alternates)

    def _open(self) -> Any:
        cyvcf2 = import_extra("cyvcf2", "vcf")
        cyvcf2.cyvcf2.set_htslib_log_level(0)
        try:
            return cyvcf2.VCF(str(self.path))
        except Exception as error:  # cyvcf2 raises plain Exception
            raise InputError(
                f"{self.name} has a broken VCF header, or a sample ID twice ({error})"
            ) from error

    def _next(self, file: Any) -> Any:
        try:
            return next(file, None)
        except Exception as error:
            done = len(self.labels)
            if self.path == self.name and vcf_text.is_untidy(self.path, done):
                raise _Untidy from error
            last = self.labels[-1] if done else None
            after = f", after {last.chromosome}:{last.position}," if last else ""
            fault = vcf_text.fault_in(self.path, done, self.samples)
            raise InputError(
                f"{self.name}: record {done + 1}{after} is truncated or malformed"
                + (f": {fault}" if fault else "")
            ) from error


def _declared_end(site: Any) -> int:
    """INFO's END, which is text if the header does not declare it; 0 if there is none."""
    end = str(site.INFO.get("END"))
    return int(end) if end.isdecimal() else 0


def _sum_of(text: str) -> float:
    return sum(np.nan if part in ("", ".") else float(part) for part in text.split(","))


def _refuse_lookalike(path: Path) -> None:
    if first_bytes(path).startswith(BOM_UTF8 + b"##fileformat=VCF"):
        raise InputError(f"{path} starts with a byte-order mark, which VCF forbids; remove it")
    if re.search(r"\.[vb]cf(\.(b?gz|zst))?$", path.name, re.I):
        raise InputError(f"{path} does not start with ##fileformat=VCF, as a VCF file must")


FORMAT = Format(
    open_vcf,
    marks=(b"##fileformat=VCF", b"BCF\2"),
    refuse_lookalike=_refuse_lookalike,
    has_layers=True,
)
