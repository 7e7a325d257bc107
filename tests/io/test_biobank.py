"""Made-up files with the names and layout of UK Biobank's, and other sets of several files."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from helpers import ROOT, read_tsv, summary, write_calls_as_bgen

from dasksir import InputError, open_matrix
from dasksir.io.options import ReadOptions
from dasksir.io.sources import open_sources

N, P, CHROMOSOMES = 200, 60, ("1", "2", "10", "X")
RNG = np.random.default_rng(0)
EIDS = RNG.choice(5_000_000, N, replace=False) + 1_000_000
EIDS[[5, 50]] = -1, -2  # people who withdrew
ON_X = np.delete(np.arange(N), [7, 70, 170])  # so few fewer that its .bed has the same size
G = {name: RNG.binomial(2, 0.4, (N, P)) for name in CHROMOSOMES}
MANUAL = (ROOT / "docs" / "inputs.md").read_text().replace("\\\n", "")


@pytest.fixture
def biobank(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in (folders := (Path("imputed"), Path("calls"))):
        folder.mkdir()
    for name, counts in G.items():
        rows = ON_X if name == "X" else np.arange(N)
        write_calls_as_bgen(
            f"imputed/ukb22828_c{name}_b0_v3.bgen",
            counts[rows],
            None,
            name.zfill(2 * name.isdigit()),
        )
        to_bed(
            f"calls/ukb22418_c{name}_b0_v2.bed",
            counts[rows].astype("i1"),
            {
                "sid": [f"rs{name}_{j}" for j in range(P)],
                "chromosome": [name] * P,
                "bp_position": range(1, P + 1),
            },
            bim_filepath=f"calls/ukb_snp_chr{name}_v2.bim",
            fam_filepath="unused.fam",
        )
        if name in ("1", "X"):
            lines = "".join(f"{eid} {eid} 0 1\n" for eid in EIDS[rows])
            Path(f"imputed/ukb22828_c{name}_b0_v3_s{len(rows)}.sample").write_text(
                f"ID_1 ID_2 missing sex\n0 0 0 D\n{lines}"
            )
            lines = "".join(f"{eid} {eid} 0 0 1 Batch_b001\n" for eid in EIDS[rows])
            Path(f"calls/ukb22418_c{name}_b0_v2_s{len(rows)}.fam").write_text(lines)
    height = 160 + 5 * (G["10"][:, 3] + G["X"][:, 9]) + np.random.default_rng(1).normal(size=N)
    traits = {"eid": EIDS, "p31": ["Female", "Male"] * 100, "p21022": np.arange(N) % 30 + 40}
    pd.DataFrame(traits | {"p50_i0": height})[EIDS > 0].sort_values("eid").to_csv(
        "traits.csv", index=False
    )
    listing = sorted(file for folder in folders for file in folder.iterdir())
    for folder in folders:
        folder.chmod(0o555)
    yield
    assert sorted(file for folder in folders for file in folder.iterdir()) == listing
    for folder in folders:
        folder.chmod(0o755)


@pytest.mark.parametrize("kind", ["imputed", "calls"])
def test_the_manuals_command(biobank, dasksir, kind):
    words = shlex.split(re.search(f'^dasksir (fit "{kind}/.*)', MANUAL, re.M)[1])
    assert "only the 197 samples that all files have" in dasksir(*words)
    out = Path(words[-1])
    assert (summary(out)["n_samples"], summary(out)["n_features"]) == (195, 4 * P)
    assert set(read_tsv(out / "credible_sets.tsv")["feature"]) == {"rs10_3", "rsX_9"}
    assert "nothing to do" in dasksir(*words)


def opened(data, **files):
    options = {flag: [Path(each) for each in names.split()] for flag, names in files.items()}
    return open_sources([data], ReadOptions(**options))


def test_each_file_gets_its_own_labels(biobank):
    matrix = opened("calls/*.bed", bim="calls/*.bim", fam="calls/*.fam")
    np.testing.assert_array_equal(np.asarray(matrix), np.hstack(list(G.values()))[ON_X])
    assert list(matrix.sample_ids) == list(map(str, EIDS[ON_X]))
    assert list(matrix.features["chromosome"].unique()) == list(CHROMOSOMES)


@pytest.mark.parametrize(
    ("data", "files", "message"),
    [
        ("calls/*.bed", {"fam": "calls/*.fam"}, "give it with --bim"),
        (
            "calls/*.bed",
            {"bim": "calls/*.bim", "fam": "calls/*_c1_*.fam"},
            "a few more or fewer",
        ),
        (
            "calls/*.bed",
            {"bim": "calls/*chr[12]_*.bim", "fam": "calls/*.fam"},
            "nothing shows which",
        ),
        ("imputed/*.bgen", {"sample": "imputed/*_c1_*.sample"}, "200 samples, but .*cX.* has 197"),
        ("calls/*_c1_*.bed", {"bim": "calls/*chr1_*", "fam": "calls/*cX*.fam"}, "more or fewer"),
        ("calls/*_c2_*.bed", {"bim": "calls/*chr1_*", "fam": "calls/*.fam"}, "nothing shows which"),
        ("imputed/*.bgen", {"sample": "absent"}, "--sample: absent does not exist"),
        ("traits.csv", {"fam": "calls/*.fam"}, "--fam goes with a .bed"),
    ],
)
def test_labels_that_do_not_fit_are_refused(biobank, data, files, message):
    with pytest.raises(InputError, match=message):
        opened(data, **files)


def test_a_named_file_prevails_over_the_one_beside(tmp_path):
    write_calls_as_bgen(data := str(tmp_path / "g.bgen"), G["1"][:2])
    (tmp_path / "g.sample").write_text("ID\n0\na\nb\n")
    (named := tmp_path / "new.sample").write_text("ID_1 ID_2\n0 0\nc NA\nd NA\n")
    assert list(opened(data, sample=str(named)).sample_ids) == ["c", "d"]


def test_numbered_rows_are_not_joined_on_those_that_they_share(tmp_path):
    np.savez(tmp_path / "a.npz", X=G["1"])
    np.savez(tmp_path / "b.npz", X=G["2"][1:])
    with pytest.raises(InputError, match="199 against 200"):
        open_matrix(tmp_path / "*.npz")
