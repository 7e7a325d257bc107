"""Runs one tool on the arrays in a folder, and prints its timing as JSON.

It imports nothing from dasksir unless that is the tool, so that it runs in a peer's environment.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

Answer = tuple[Any, float]
"""Coefficients, and the chosen penalty."""


def dasksir(X: Any, y: Any, folds: Any, folder: Path) -> Answer:
    from dasksir import lasso_cv

    path = lasso_cv(X, y, cv=folds)
    path.penalties_.tofile(folder / "penalties")
    return path.coef_, path.penalty_


def published(X: Any, y: Any, folds: Any, folder: Path) -> Answer:
    from dasksir import LassoSIR

    return LassoSIR(refine=False, cv=folds).fit(X, y).directions_, 0


def adelie(X: Any, y: Any, folds: Any, folder: Path) -> Answer:
    """It draws its own folds. It never stops a path early, so it is told where dasksir's ended."""
    import adelie as library

    glm = library.glm.gaussian(y, dtype=np.float32)
    options = {"n_threads": 2, "progress_bar": False}
    penalties = np.fromfile(folder / "penalties")
    grid = {"min_ratio": penalties[-1] / penalties[0], "lmda_path_size": len(penalties)}
    curve = library.cv_grpnet(X, glm, n_folds=10, seed=0, **grid, **options)
    state = library.grpnet(
        X, glm, lmda_path=curve.lmdas[: curve.best_idx + 1], early_exit=False, **options
    )
    return state.betas[-1].toarray()[0], state.lmdas[-1]


def scikit_learn(X: Any, y: Any, folds: Any, folder: Path) -> Answer:
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import PredefinedSplit

    model = LassoCV(cv=PredefinedSplit(folds), n_jobs=2).fit(X, y)
    return model.coef_, model.alpha_


TOOLS = {"dasksir": dasksir, "published": published, "adelie": adelie, "scikit-learn": scikit_learn}


def main(tool: str, folder: Path) -> None:
    y = np.fromfile(folder / "y", np.float32)
    X = np.fromfile(folder / "X", np.float32).reshape(-1, len(y)).T
    folds = np.fromfile(folder / "folds", np.int32)
    TOOLS[tool](np.asfortranarray(X[:200, :20]), y[:200], folds[:200], folder)  # a warm-up
    print("timing starts", flush=True)
    start = time.perf_counter()
    coef, penalty = TOOLS[tool](X, y, folds, folder)
    seconds = time.perf_counter() - start
    np.asarray(coef, float).tofile(folder / "coef")
    print(json.dumps({"seconds": seconds, "penalty": float(penalty)}))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
