"""Which row of a table goes with which row of the matrix."""

import numpy as np
import pandas as pd
import pytest
from small_study import (
    IDS,
    RNG,
    TABLE,
    N,
    X,
    assert_is_the_table,
    load,
    needs_plink,
    notes,
    plink,
    write_bed,
)

from dasksir import InputError


@needs_plink
@pytest.mark.parametrize("families", [["0"] * N, IDS, ["fam"] * N, ["fam_a"] * N])
def test_the_samples_of_a_traw_file_are_matched(families):
    write_bed(families)
    plink("--bfile", "g", "--export", "Av")
    TABLE[::-1].to_csv("p.csv")
    assert_is_the_table(load("out.traw", covar_name="age,site"))
    TABLE.assign(FID=families).to_csv("p.csv")
    assert_is_the_table(load("out.traw", covar_name="age,site"))


def test_a_total_is_no_sample():
    np.save("X.npy", X)
    pd.concat([TABLE, TABLE[:1].set_axis(pd.Index(["Total"], name="IID"))]).to_csv("p.csv")
    cohort = load("X.npy")
    assert len(cohort.studies[0].rows) == N and "'Total', is no sample" in notes(cohort)
    X.rename(index={IDS[-1]: "Total"}).to_parquet("X.parquet")
    with pytest.raises(InputError, match="X.parquet, row 40: 'Total' is no ID"):
        load("X.parquet")


def test_hidden_ids_are_not_confused_with_the_order_of_a_run():
    X.assign(run_order=RNG.permutation(N) + 1).to_csv("bare.csv", index=False)
    TABLE.set_axis(range(1, N + 1)).to_csv("numbered.csv")
    (study,) = load("bare.csv", pheno="numbered.csv").studies
    np.testing.assert_array_equal(study.response.values, TABLE.y)


def test_hidden_ids_with_a_duplicate_are_refused():
    X.assign(mouse=np.r_[901, 901:940]).to_csv("bare.csv", index=False)
    TABLE.assign(mouse=np.arange(940, 900, -1)).to_csv("mice.csv", index=False)
    with pytest.raises(InputError, match="duplicate sample IDs: '901'"):
        load("bare.csv", pheno="mice.csv")


def test_partitions_without_ids_have_no_order():
    TABLE.to_parquet("parts", partition_cols=["site"], index=False)
    with pytest.raises(InputError, match="changed the order of its rows"):
        load(pheno="parts", by_order=True)
