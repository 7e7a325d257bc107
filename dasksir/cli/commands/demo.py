"""`dasksir demo`: a simulated study, its fit, and the comparison with the truth."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from dasksir.cli.commands.common import Flags, pick
from dasksir.cli.commands.fit import run_fit
from dasksir.cli.commands.predict import run_predict
from dasksir.files import refuse_existing
from dasksir.model.model import Model
from dasksir.pipeline.cluster import ClusterOptions

VARIANTS = 100_000


def run_demo(flags: Flags) -> None:
    from dasksir.io.simulated_cohort import FORMULA, PEOPLE, ROLES, write_cohort

    out, p, seed = flags.pop("out"), flags.pop("features", VARIANTS), flags.pop("seed", 0)
    pick(ClusterOptions, flags)  # refuses bad flags before anything is written
    if out.is_file() or any(out.glob("*")):
        refuse_existing(out)
    data = out / "data"
    write_cohort(data, p, seed)
    print(
        f"Simulated {p:,} linked variants of {PEOPLE['study']:,} people, and of {PEOPLE['new']:,} "
        f"new ones, in {data}.\nThe trait is {FORMULA}. z1 sums {ROLES.count('effect')} variants "
        f"with an effect,\nand z2 sums {ROLES.count('modifier')} modifiers, which only strengthen "
        "or weaken those effects.\n\n1. dasksir fit",
        flush=True,
    )
    trait = {"pheno": data / "pheno.tsv", "trait": "y"}
    # The fit's own files go beside the data, which it would otherwise take for a stranger's.
    run_fit(flags | trait | {"data": [str(data / "study.bed")], "out": out, "overwrite": True})
    print("\n2. The 95% credible sets against the truth")
    _compare_sets(Model.load(out), pd.read_csv(data / "truth.tsv", sep="\t"))
    print("\n3. dasksir predict, on people whom the fit has not seen", flush=True)
    predictions = out / "predictions.tsv"
    run_predict(trait | {"model": out, "data": [str(data / "new.bed")], "out": predictions})
    print(f"The true function's R² on them is {_best_r2(trait['pheno'], predictions):.3f}.")
    print(f"\nOpen {out / 'report.html'} in a browser.")


def _compare_sets(model: Model, truth: pd.DataFrame) -> None:
    assert model.credence is not None
    sets = model.credence.sets
    sets = sets.assign(size=sets.groupby("set")["set"].transform("size"))
    found = truth.merge(sets, "left", "feature").drop_duplicates("feature").sort_values("set")
    print(f"  {'causal variant':<16}{'role':<10}{'set':>4}{'its size':>10}{'inclusion':>11}")
    for row in found.to_dict("records"):
        figures = f"{row['set']:>4.0f}{row['size']:>10.0f}{row['probability']:>11.2f}"
        print(
            f"  {row['feature']:<16}{row['role']:<10}{figures if row['set'] > 0 else 'in no set'}"
        )
    print(
        f"{found['set'].count()} of {len(truth)} causal variants are in a set, and "
        f"{sets['set'][sets['feature'].isin(truth['feature'])].nunique()} of "
        f"{sets['set'].nunique()} sets hold a causal variant."
    )


def _best_r2(pheno: Path, predictions: Path) -> float:
    people = pd.read_csv(predictions, sep="\t")["sample"]
    table = pd.read_csv(pheno, sep="\t", index_col="IID").loc[people]
    return float(1 - ((table["y"] - table["true_mean"]) ** 2).mean() / table["y"].var(ddof=0))
