"""The paper's three real-data studies, with one picture.

Its HapMap file is not available, so another gene's expression stands in.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA, SparsePCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score, roc_curve
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler

from dasksir import DTSIR, LassoSIR, MatrixLassoSIR, lasso_cv, open_matrix
from workflows.bench import Bench, Figures
from workflows.tables import markdown

PICTURE = "real-data.png"
PAPER_AUC = {"Lasso-SIR": 0.754, "logistic Lasso": 0.742, "sparse PCA": 0.671}


def arcene(folder: Path, axes: Any) -> pd.DataFrame:
    X, valid = (
        np.asarray(open_matrix(folder / f"arcene_{part}.data*")) for part in ("train", "valid")
    )
    y, truth = (np.loadtxt(folder / f"arcene_{part}.labels") for part in ("train", "valid"))
    scaler = StandardScaler().fit(X)
    X, valid = scaler.transform(X), scaler.transform(valid)
    logistic = LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0)
    search = GridSearchCV(
        logistic, {"C": np.geomspace(0.03, 10, 12)}, cv=10, scoring="neg_log_loss"
    )
    scores = {"logistic Lasso": search.fit(X, y).decision_function(valid)}
    reducers = {
        "Lasso-SIR": LassoSIR(refine=False),
        "default": LassoSIR(),
        "sparse PCA": SparsePCA(1, alpha=5, random_state=0),
    }
    for name, reducer in reducers.items():
        index = reducer.fit(X, y).transform(X)
        scores[name] = (
            LogisticRegression().fit(index, y).decision_function(reducer.transform(valid))
        )
    for name, score in scores.items():
        axes.plot(
            *roc_curve(truth, score)[:2], label=name, linestyle="--" if name == "default" else "-"
        )
    axes.set(title="Arcene", xlabel="false positive rate", ylabel="true positive rate")
    axes.legend(frameon=False)
    return pd.DataFrame(
        [
            {
                "Arcene": name,
                "Validation AUC": roc_auc_score(truth, s),
                "In the paper": PAPER_AUC.get(name),
            }
            for name, s in scores.items()
        ]
    )


def wine(panels: list[Any]) -> pd.DataFrame:
    X, y = load_wine(return_X_y=True)
    X, rows = StandardScaler().fit_transform(X), []
    reducers = {
        "PCA": PCA(2),
        "DT-SIR": DTSIR(categorical=True),
        "M-Lasso": MatrixLassoSIR(categorical=True),
        "Lasso-SIR": LassoSIR(refine=False, categorical=True),
    }
    for (name, reducer), axes in zip(reducers.items(), panels, strict=True):
        indices = reducer.fit_transform(X, y)
        axes.scatter(*indices.T, c=np.array(["#d1495b", "#3a9b6d", "#1f5f8b"])[y], s=10)
        axes.set(title=f"Wine, {name}", xlabel="index 1", ylabel="index 2")
        wrong = (LinearDiscriminantAnalysis().fit(indices, y).predict(indices) != y).sum()
        rows.append({"Wine": name, "d": indices.shape[1], "Misclassified of 178": int(wrong)})
    return pd.DataFrame(rows)


def expression(source: Path, axes: Any) -> pd.DataFrame:
    matrix: Any = open_matrix(source)
    X, y = np.asarray(matrix), matrix.samples["y"].to_numpy(float)
    path, rows = lasso_cv(X, y, early_stopping=False, cv=3).coef_path_, []
    for name, model in (("default", LassoSIR()), ("Lasso-SIR", LassoSIR(refine=False))):
        index, size = model.fit_transform(X, y)[:, 0], np.count_nonzero(model.directions_[0])
        lasso = path[[np.abs(np.diff(path.indptr) - size).argmin()]].toarray()[0]
        squares = [np.corrcoef(values, y)[0, 1] ** 2 for values in (index, X @ lasso)]
        rows.append(
            [name, model.n_directions_, size, squares[0], np.count_nonzero(lasso), squares[1]]
        )
    axes.scatter(index, y, s=10, color="#1f5f8b")
    axes.set(title="Expression, Lasso-SIR", xlabel="index 1", ylabel="response")
    return pd.DataFrame(
        rows,
        columns=["Expression", "d", "Features", "In-sample R²", "Lasso's features", "Lasso's R²"],
    )


def paper_data(bench: Bench) -> Figures:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    tables = [wine([figure.add_subplot(2, 3, k) for k in (1, 2, 4, 5)])]
    if not bench.is_quick:
        tables += [
            arcene(bench.public("arcene"), figure.add_subplot(2, 3, 3)),
            expression(bench.public("expression/genevar_cct8.npz"), figure.add_subplot(2, 3, 6)),
        ]
    figure.savefig(bench.results / PICTURE, dpi=80)
    texts = [markdown(table, digits=3) for table in tables]
    return Figures("\n\n".join([f"![Wine, Arcene and expression]({PICTURE})", *texts]))
