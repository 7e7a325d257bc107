"""Runs one tool on the arrays in a folder, and prints its timings as JSON.

It imports nothing from dasksir unless that is the tool, so that it runs in a peer's environment.
With penalties the run is like for like: those penalties and folds, and no early stopping.
"""

import json
import sys
import time
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

Answer = tuple[Any, float, Any]
"""Coefficients, the chosen penalty, and the passes over X if the tool counts them."""


def dasksir(X: Any, y: Any, folds: Any, penalties: Any) -> Answer:
    from dasksir import lasso_cv

    same = {"cv": folds, "penalties": penalties, "early_stopping": False}
    path = lasso_cv(X, y, **({} if penalties is None else same))
    return path.coef_, path.penalty_, path.passes_


def published(X: Any, y: Any, folds: Any, penalties: Any) -> Answer:
    from dasksir import LassoSIR

    model = LassoSIR(refine=False).fit(X, y)
    return model.directions_, 0, model.passes_


def adelie(X: Any, y: Any, folds: Any, penalties: Any) -> Answer:
    import adelie as library

    glm, options = (
        library.glm.gaussian(y, dtype=np.float32),
        {"n_threads": 2, "progress_bar": False},
    )
    # Its default grid ends at a tenth of the largest penalty, short of the best; use glmnet's.
    curve = library.cv_grpnet(X, glm, n_folds=10, seed=0, min_ratio=0.01, **options)
    state = library.grpnet(
        X, glm, lmda_path=curve.lmdas[: curve.best_idx + 1], early_exit=False, **options
    )
    return state.betas[-1].toarray()[0], state.lmdas[-1], None


def scikit_learn(X: Any, y: Any, folds: Any, penalties: Any) -> Answer:
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import PredefinedSplit

    same = {} if penalties is None else {"alphas": penalties}
    model = LassoCV(cv=PredefinedSplit(folds), n_jobs=2, **same).fit(X, y)
    return model.coef_, model.alpha_, None


def celer_path(X: Any, y: Any, penalties: Any) -> Any:
    from celer import celer_path

    return celer_path(X, y, "lasso", alphas=penalties.astype(X.dtype), tol=1e-4)[1]


def skglm_path(X: Any, y: Any, penalties: Any) -> Any:
    from skglm import Lasso

    return Lasso(fit_intercept=False).path(X, y, penalties)[1]


INHERITED: list[Any] = []
"""What forked processes need, so that X is not pickled."""


def by_folds(path: Any, X: Any, y: Any, folds: Any, penalties: Any) -> Answer:
    """Their own classes for this fail with a current scikit-learn, or with two processes."""
    if penalties is None:  # the default grid of both
        penalties = np.geomspace(1, 1e-3, 100) * float(np.abs(y @ X).max()) / len(y)
    path(np.asfortranarray(X[:50, :5]), y[:50], penalties[:1])
    INHERITED[:] = path, X, y, folds, penalties
    with get_context("fork").Pool(2) as pool:
        best = np.sum(pool.map(fold_errors, range(10), 1), axis=0).argmin()
    return path(X, y, penalties[: best + 1])[:, -1], penalties[best], None


def fold_errors(fold: int) -> Any:
    path, X, y, folds, penalties = INHERITED
    train = folds != fold
    coefs = path(X.T.compress(train, axis=1).T, y[train], penalties)
    return ((y[~train, None] - X[~train] @ coefs) ** 2).sum(axis=0)


TOOLS = {
    "dasksir": dasksir,
    "published": published,
    "adelie": adelie,
    "celer": partial(by_folds, celer_path),
    "skglm": partial(by_folds, skglm_path),
    "scikit-learn": scikit_learn,
}


def main(tool: str, folder: Path, like_for_like: bool) -> None:
    y = np.fromfile(folder / "y", np.float32)
    X = np.fromfile(folder / "X", np.float32).reshape(-1, len(y)).T
    folds = np.fromfile(folder / "folds", np.int32)
    penalties = np.fromfile(folder / "penalties") if like_for_like else None
    run: Any = TOOLS[tool]
    start = time.perf_counter()
    run(np.asfortranarray(X[:100, :20]), y[:100], folds[:100], penalties)
    print("timing starts", flush=True)
    warm = time.perf_counter()
    coef, penalty, passes = run(X, y, folds, penalties)
    seconds = time.perf_counter() - warm
    np.asarray(coef, float).tofile(folder / "coef")
    print(
        json.dumps(
            {"start": warm - start, "seconds": seconds, "penalty": float(penalty), "passes": passes}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[3] == "same")
