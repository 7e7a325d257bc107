"""The commands that describe a source or write a store: `info`, `import` and `simulate`."""

from __future__ import annotations

from pathlib import Path

import dask
import numpy as np
import pandas as pd

from dasksir.cli.commands.common import Flags, granted_threads, open_data
from dasksir.errors import InputError, examples
from dasksir.files import refuse_existing
from dasksir.io.tables.sample_table import has_genotypes, own_table
from dasksir.matrix.source import Matrix


def run_import(flags: Flags) -> None:
    out = flags["out"]
    _check_new_store(out)
    _write(open_data(flags, out), out)


def run_info(flags: Flags) -> None:
    matrix = open_data(flags, None)
    (n, p), traits = matrix.shape, own_table(matrix).data_columns
    print(f"source:   {matrix.name}")
    for title, count, ids in (
        ("samples: ", n, matrix.sample_ids),
        ("features:", p, matrix.feature_ids),
    ):
        print(f"{title} {count} ({'no IDs' if ids is None else examples(ids, 3)})")
    size = dask.utils.format_bytes(n * p * matrix.dtype.itemsize)
    kind = f"{matrix.dtype} allele counts" if has_genotypes(matrix) else matrix.dtype
    print(f"values:   {kind}, {size} uncompressed")
    print(f"traits:   {examples(traits, 30) or 'none'}")


def run_simulate(flags: Flags) -> None:
    from dasksir.io.simulation import Simulation
    from dasksir.pipeline.outputs import tsv

    out = flags.pop("out")
    _check_new_store(out)
    simulation = Simulation(**flags)
    y, truth = simulation.response(), simulation.truth()
    y = np.char.add("class_", y.astype(str)) if simulation.setting.categorical else y
    samples = pd.DataFrame({"IID": np.arange(len(y)).astype(str), "y": y})
    weights = {f"direction_{k}": row / np.linalg.norm(row) for k, row in enumerate(truth, 1)}
    tables = {
        "pheno.tsv": samples,
        "truth.tsv": pd.DataFrame({"feature": range(truth.shape[1])} | weights),
    }
    _write(Matrix(simulation, samples), out, {name: tsv(table) for name, table in tables.items()})
    print(f"its trait is y; {out / 'pheno.tsv'} has it too, and {out / 'truth.tsv'} the truth")


def _check_new_store(out: Path) -> None:
    if out.parts[:1] == ("s3:",):
        raise InputError("stores are written to disk; upload the finished folder to S3")
    refuse_existing(out)


def _write(matrix: Matrix, out: Path, extra_files: dict[str, str] | None = None) -> None:
    from dasksir.io.formats.store import write_store

    with granted_threads():
        write_store(matrix, out, extra_files)
    print(f"wrote {out}: {matrix.shape[0]} samples, {matrix.shape[1]} features, {matrix.dtype}")
