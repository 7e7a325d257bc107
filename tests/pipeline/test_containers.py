"""One study gives the same fit, or the same refusal, in every container and through every flag."""

from functools import partial
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from helpers import thorough, write_calls_as_bgen

from dasksir import InputError, open_matrix
from dasksir.io.formats.store import write_store
from dasksir.io.options import ReadOptions
from dasksir.matrix.engine import Engine
from dasksir.model.fitting import Fitter
from dasksir.pipeline.cohort import Inputs, load_cohort
from dasksir.sir.options import Options

N, P = 60, 8
ASKED = [
    {"trait": "height", "covar_name": "site,born,followed", "group_by": "ward"},
    {"trait": "ill", "covar_name": "dose", "covar_categorical": "dose"},
    {"trait": "followed", "event": "relapsed"},
    {"trait": "site"},
]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(seed):
    """Genotypes and traits, by IDs that are whole numbers for an even seed."""
    rng = np.random.default_rng(seed)
    ids = pd.Index(rng.choice(9_000_000, N, replace=False) + 1_000_000)
    ids = ids if seed % 2 == 0 else "p" + ids.astype(str)
    ids = ids.rename(rng.choice(["eid", "person_id", "donor_id", "mouse"]))
    X = pd.DataFrame(rng.binomial(2, 0.4, (N, P)), ids).add_prefix("rs1_")
    traits = {
        "height": (170 + 5 * X["rs1_2"] + rng.normal(size=N)).round(2).to_numpy(copy=True),
        "ill": rng.integers(0, 2, N) + rng.integers(2),
        "site": rng.choice(["north", "south", "west"], N),
        "dose": rng.choice([5, 10, 20], N),
        "ward": rng.integers(5, 25, N),
        "born": pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 9000, N), "D"),
        "followed": pd.to_timedelta(rng.integers(1, 9000, N) * rng.choice([6, 24]), "h"),
        "relapsed": rng.random(N) < 0.6,
    }
    traits["height"][:4] = np.nan, np.nan, *[rng.choice([-9, -99, -999, -9999])] * 2
    return X, pd.DataFrame(traits, ids)


def saved(name, write):
    write(name)
    return name


def as_text(table):
    times = table.select_dtypes(["datetime", "timedelta"])
    return table.assign(**times.astype(str))


def with_durations_in_days(table):
    durations = table.select_dtypes("timedelta")
    return table.assign(**{name: durations[name] / pd.Timedelta(days=1) for name in durations})


def parts(table, name):
    Path(name).mkdir()
    Path(name, "_SUCCESS").touch()
    for k in range(0, len(table), 5):
        table[k : k + 5].reset_index().to_parquet(f"{name}/part-{k}.parquet", index=False)


def oxford(table, name):
    table = with_durations_in_days(table).reset_index()
    types = ["0", *("P" if table[x].dtype.kind in "if" else "D" for x in table.columns[1:])]
    types = ["C" if x == "born" else kind for x, kind in zip(table, types, strict=True)]
    rows = table.to_csv(sep=" ", index=False, na_rep="NA").split("\n", 1)
    Path(name).write_text("\n".join([rows[0], " ".join(types), rows[1]]))


def tassel(table, name):
    types = ["taxa", *("factor" if x == "site" else "data" for x in table)]
    rows = table.rename_axis("Taxa").to_csv(sep="\t", na_rep="NaN")
    Path(name).write_text("\n".join(["<Phenotype>", "\t".join(types), rows]))


def last_column(table):
    return table.assign(**{table.index.name: table.index})


PLAIN = {
    "csv": lambda t, name: t.to_csv(name),
    "ids last.csv": lambda t, name: last_column(t).to_csv(name, index=False),
    "german.csv.gz": lambda t, name: t.to_csv(name, sep=";", decimal=","),
    "xlsx": lambda t, name: t.reset_index().to_excel(name, index=False),
    "parquet": lambda t, name: t.reset_index().to_parquet(name, index=False),
    "indexed.parquet": lambda t, name: t.to_parquet(name),
    "ids last.parquet": lambda t, name: last_column(t).to_parquet(name, index=False),
    "parts": parts,
}
TABLES = PLAIN | {
    "sample": oxford,
    "tassel.txt": tassel,
    "trait.txt": lambda t, name: t.rename_axis("<Trait>").to_csv(name, sep="\t"),
    "turned.tsv": lambda t, name: (
        as_text(t).astype(object).T.rename_axis("id").to_csv(name, sep="\t")
    ),
}


def annotated(X, traits, name, *, has_index=True):
    obs = as_text(traits) if has_index else as_text(traits).reset_index()
    obs.index, var = obs.index.astype(str).rename(None), pd.DataFrame(index=X.columns)
    anndata.AnnData(X.to_numpy(), obs, var).write_h5ad(name)


def archive(X, traits, name):
    vectors = {x: np.array(traits[x].tolist() if x == "site" else traits[x]) for x in traits}
    labels = {"samples": np.array(X.index.tolist()), "features": np.array(X.columns.tolist())}
    np.savez(name, X=X.to_numpy(), **labels, **vectors)


def bgen(X, traits, name):
    write_calls_as_bgen(name, 2 - X.to_numpy())
    oxford(traits, Path(name).with_suffix(".sample"))


def letters(X, traits, name):
    traits.join(X.map(["AA", "AB", "BB"].__getitem__)).to_csv(name)


def stored(write, source, X, traits, name):
    write(X, traits, source)
    write_store(open_matrix(source), Path(name))


def in_one_table(write, X, traits, name):
    write(X.join(traits), name)


MATRICES = {kind: partial(in_one_table, write) for kind, write in PLAIN.items()} | {
    "h5ad": annotated,
    "ids in obs.h5ad": partial(annotated, has_index=False),
    "npz": archive,
    "bgen": bgen,
    "letters.csv": letters,
    "npz.zarr": partial(stored, archive, "s.npz"),
    "bgen.zarr": partial(stored, bgen, "s.bgen"),
    "csv.zarr": partial(stored, partial(in_one_table, PLAIN["ids last.csv"]), "s.csv"),
}


def loaded(data, **flags):
    flags = {
        k: Path(v) if k in ("pheno", "covar", "keep", "remove", "extract") else v
        for k, v in flags.items()
    }
    return load_cohort(Inputs([data], **flags), ReadOptions(), Options(cv=3))


def what_is_fitted(cohort):
    (own,) = cohort.studies
    return {
        "X": np.asarray(cohort.matrix)[np.ix_(own.rows, cohort.columns)],
        "y": own.response.values,
        "levels": own.response.levels,
        "covariates": own.covariates @ own.covariates.T,
        "folds": own.folds.assign(np.arange(len(own.rows))),
    }


def assert_same(cohort, expected, kind):
    found = what_is_fitted(cohort)
    for name, values in what_is_fitted(expected).items():
        np.testing.assert_allclose(found[name], values, atol=1e-8, err_msg=f"{kind}: {name}")


def clean(seed):
    X, traits = study(seed)
    X.rename_axis("IID").to_csv("X.csv")
    traits.rename_axis("IID").to_csv("p.csv")
    return X, traits, traits.sample(frac=1, random_state=seed)


@pytest.mark.parametrize("seed", [0, thorough(1)])
def test_a_table_in_any_container_and_through_any_flag(seed):
    _, traits, shuffled = clean(seed)
    expected = [loaded("X.csv", pheno="p.csv", **asked) for asked in ASKED]
    assert len(expected[0].studies[0].rows) == N - 4
    assert expected[0].studies[0].covariates.shape[1] == 5
    Path("some.txt").write_text("".join(f"{each}\n" for each in traits.index[10:]))
    fewer = loaded("X.csv", pheno="p.csv", keep="some.txt", **ASKED[0])
    for kind, write in TABLES.items():
        table = saved(f"t.{kind}", partial(write, shuffled))
        for asked, same in zip(ASKED, expected, strict=True):
            assert_same(loaded("X.csv", pheno=table, **asked), same, kind)
        assert_same(loaded("X.csv", pheno="p.csv", covar=table, **ASKED[0]), expected[0], kind)
        for flag, rows in (("keep", traits[10:]), ("remove", traits[:10])):
            listed = {flag: saved(f"{flag}.{kind}", partial(write, rows))}
            assert_same(loaded("X.csv", pheno="p.csv", **listed, **ASKED[0]), fewer, kind)


@pytest.mark.parametrize("seed", [thorough(2), 3])
def test_a_matrix_in_any_container_with_its_traits_inside_or_beside(seed):
    X, traits, shuffled = clean(seed)
    shuffled.to_csv("beside.csv")
    Path("features.txt").write_text("\n".join(X.columns))
    expected = [loaded("X.csv", pheno="p.csv", **asked) for asked in ASKED]
    for kind, write in MATRICES.items():
        data = saved(f"m.{kind}", partial(write, X, traits))
        for asked, same in zip(ASKED, expected, strict=True):
            assert_same(loaded(data, extract="features.txt", **asked), same, kind)
    for kind, write in MATRICES.items():
        Path(folder := f"bare {kind} folder").mkdir()
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            data = saved(f"m.{kind}", partial(write, X, traits[[]]))
            assert_same(loaded(data, pheno="../beside.csv", **ASKED[0]), expected[0], kind)


def test_the_fits_themselves_agree():
    X, traits, shuffled = clean(6)
    models = []
    for matrix, table in (("csv", "xlsx"), ("ids last.parquet", "parts")):
        MATRICES[matrix](X, traits[[]], f"m.{matrix}")
        pheno = saved(f"t.{table}", partial(TABLES[table], shuffled))
        cohort = loaded(f"m.{matrix}", pheno=pheno, **ASKED[0])
        models += [
            r.model for r in Fitter(cohort.matrix, Engine(), cohort.columns).fit(cohort.studies)
        ]
    assert "rs1_2" in set(models[0].features["feature"])
    np.testing.assert_allclose(models[1].directions, models[0].directions, atol=1e-9)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.set_axis(t.index[[1, *range(1, N)]]), "duplicate sample IDs"),
        (lambda t: t.assign(height=np.r_[-9, np.linspace(-8, 8, N - 1)]), "could be real"),
        (lambda t: t.assign(height=np.nan), "missing for every sample"),
    ],
)
def test_the_same_refusal(spoil, message):
    _, traits, _ = clean(8)
    for kind, write in TABLES.items():
        with pytest.raises(InputError, match=message):
            loaded("X.csv", pheno=saved(f"t.{kind}", partial(write, spoil(traits))), trait="height")


@pytest.mark.parametrize("kind", ["csv", "parquet", "h5ad", "ids in obs.h5ad", "ids last.parquet"])
def test_rows_are_not_paired_by_order_while_both_sides_may_have_ids(kind):
    X, traits = (each.rename_axis("donor_id") for each in study(10))
    data = saved(f"m.{kind}", partial(MATRICES[kind], X, traits[[]]))
    traits.set_axis(traits.index + 1).to_csv("others.csv")
    with pytest.raises(InputError, match="no sample in common.*--by-order"):
        loaded(data, pheno="others.csv", trait="height")
    cohort = loaded(data, pheno="others.csv", trait="height", by_order=True)
    assert any("matched by order" in note for note in cohort.notes[cohort.studies[0]])
