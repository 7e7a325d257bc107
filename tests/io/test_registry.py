"""Which files a name, a prefix or a pattern stands for."""

import shutil

import numpy as np
import pandas as pd
import pytest

from dasksir import InputError, open_matrix
from dasksir.io.formats import registry
from dasksir.io.formats.format import Format
from dasksir.io.sources import source_files
from dasksir.io.spool import Spool
from dasksir.matrix.source import Matrix


@pytest.fixture
def stem(cohort, tmp_path):
    for suffix in (".bed", ".bim", ".fam"):
        shutil.copy(cohort.bed.with_suffix(suffix), tmp_path / f"c.v1{suffix}")
    for suffix in (".log", ".nosex"):
        (tmp_path / f"c.v1{suffix}").write_text("PLINK was here\n")
    return tmp_path / "c.v1"


@pytest.mark.parametrize("ending", ["", ".bed", ".bim", ".fam", "*"])
def test_a_file_set_goes_by_any_of_its_names(cohort, stem, ending):
    assert source_files([f"{stem}{ending}"]) == [f"{stem}.{end}" for end in ("bed", "bim", "fam")]
    np.testing.assert_array_equal(np.asarray(open_matrix(f"{stem}{ending}")), cohort.genotypes)


def test_a_companion_alone_is_no_table(stem):
    stem.with_name("c.v1.bed").unlink()
    with pytest.raises(InputError, match="c.v1.fam is no matrix"):
        open_matrix(f"{stem}.fam")


def test_a_format_with_its_axes_the_wrong_way_round_is_caught(tmp_path, monkeypatch):
    def open_turned(path, options):
        features = pd.DataFrame({"feature": ["a", "b"]})
        return Matrix(Spool(np.ones((2, 5)), options.scratch), None, features, str(path))

    monkeypatch.setattr(registry, "FORMATS", (Format(open_turned, (".new",)),))
    (path := tmp_path / "x.new").write_text("anything")
    with pytest.raises(InputError, match="x.new names 2 features, but has values for 5"):
        open_matrix(path)
