import numpy as np
import pytest
from bed_reader import to_bed
from release_study import GENES, NAMES, PEOPLE, P, X


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = {
        "fid": PEOPLE["FID"],
        "iid": PEOPLE["IID"],
        "sid": NAMES,
        "bp_position": np.arange(P) + 1,
    }
    to_bed(
        "c.bed", X, labels | {"allele_1": ["A"] * P, "allele_2": ["G"] * P, "chromosome": ["1"] * P}
    )
    PEOPLE.to_csv("pheno.tsv", sep="\t", index=False)
    PEOPLE[["FID", "IID"]][:100].to_csv("keep.txt", sep="\t", index=False, header=False)
    np.savez("x.npz", counts=X)
    np.save("turned.npy", X.T)
    (tmp_path / "extract.txt").write_text("\n".join(NAMES[:6]))
    (tmp_path / "genes.txt").write_text("".join(f"rs{j}\tg{GENES[j]}\n" for j in range(P)))
    (tmp_path / "run.toml").write_text('pheno = "pheno.tsv"\nfolds = 3\n')
    return tmp_path
