"""Runs one tool on the arrays in a folder, and prints its timings as JSON.

It imports nothing from dasksir unless that is the tool, so that it runs in a peer's environment.
With penalties the run is like for like: those penalties and folds, and no early stopping.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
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

    glm, options = library.glm.gaussian(y, dtype=X.dtype), {"n_threads": 2, "progress_bar": False}
    # Its default grid ends at a tenth of the largest penalty, short of the best; use glmnet's.
    curve = library.cv_grpnet(X, glm, n_folds=10, seed=0, min_ratio=0.01, **options)
    state = library.grpnet(
        X, glm, lmda_path=curve.lmdas[: curve.best_idx + 1], early_exit=False, **options
    )
    return state.betas[-1].toarray()[0], state.lmdas[-1], None


def scikit_learn_like(module: str, X: Any, y: Any, folds: Any, penalties: Any) -> Answer:
    from sklearn.model_selection import PredefinedSplit

    same = {} if penalties is None else {"alphas": penalties}
    model = __import__(module, fromlist=["LassoCV"]).LassoCV(
        cv=PredefinedSplit(folds), n_jobs=2, **same
    )
    return model.fit(X, y).coef_, model.alpha_, None


def skglm(X: Any, y: Any, folds: Any, penalties: Any) -> Answer:
    from skglm import Lasso, cv, datafits, solvers
    from skglm import penalties as kinds

    if penalties is None:
        parts = datafits.Quadratic(), kinds.L1(1.0), solvers.AndersonCD()
        model = cv.GeneralizedLinearEstimatorCV(*parts, cv=10, n_jobs=2, random_state=0).fit(X, y)
        return model.coef_, model.alpha_, None

    def errors(fold: int) -> Any:
        train = folds != fold
        coefs = Lasso(tol=1e-5).path(np.asfortranarray(X[train]), y[train], penalties)[1]
        return ((y[~train, None] - X[~train] @ coefs[:-1] - coefs[-1]) ** 2).sum(axis=0)

    with ThreadPoolExecutor(2) as pool:
        best = penalties[sum(pool.map(errors, range(10))).argmin()]
    return Lasso(best, tol=1e-5).fit(X, y).coef_, best, None


TOOLS = {
    "dasksir": dasksir,
    "published": published,
    "adelie": adelie,
    "celer": partial(scikit_learn_like, "celer"),
    "skglm": skglm,
    "scikit-learn": partial(scikit_learn_like, "sklearn.linear_model"),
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
