"""The public estimators."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from dasksir.errors import UnavailableError
from dasksir.estimators.base import Estimator
from dasksir.model.model import Model


class LassoSIR(Estimator):
    """Sparse sliced inverse regression: the few directions of X on which y depends.

    By default y is an unknown increasing function of a latent trait, on which a few features have
    effects that can be found, and all have small ones; a sampler learns how much each part matters.
    It also looks for further directions, and for links that are symmetric in an index, such as
    y = z², except with `screen`, `refine=False` or censored times.

    Setting `alpha`, `penalty`, `screen`, `standardize=False`, or `penalty_factors` other than 1
    and infinity gives exact penalised fits instead.

    Parameters
    ----------
    n_directions : "auto" or int
        With "auto" the answer may be 0.
    n_slices : int
        A categorical response gets one slice per class instead.
    categorical : "auto" or bool
        With "auto", text, bool and pandas categoricals are categorical.
    refine : bool
        False gives the paper's Algorithms 3 to 5.
    screen : int, optional
        Keep only this many features, by diagonal thresholding inside each fold.
    cv : int, fold labels, or a scikit-learn splitter that partitions the samples
    random_state : int
        Seeds the folds and the sampler.
    alpha : "min", "1se", "theory" or float
        The penalty for a pseudo-response of variance 1, or the rule that picks it.
    theory_constant : float
        C in the paper's penalty, C·sqrt(log p / (n λ̂)).
    penalty : "lasso", "elastic-net", "scad", "group-lasso" or "sparse-group-lasso"
    l1_ratio : float
        The Lasso's share in the elastic net and in the sparse group Lasso.
    penalty_factors : array of shape (p,), optional
        Multiplies each feature's penalty: 0 leaves it free, and infinity rules it out.
    feature_groups : array of shape (p,), optional
        Each feature's group, such as its gene, for the group penalties.
    standardize : bool
        Whether features are scaled to variance 1 for the fit.
    quantile_normalize : bool
        Whether features are replaced by their normal scores, the units of `directions_` then.
    min_maf, max_missing : float
        Leave out features with a rarer minor allele, or a larger share of missing values.
    n_pcs : int
        Adjust for this many principal components of X. New data does not need them.
    association : bool
        Also test each feature, net of the covariates and the effects on other chromosomes.
    progress : "auto" or bool
        Progress bars; with "auto", for large fits in a notebook.

    Attributes
    ----------
    directions_ : array of shape (d, p)
        Unit rows in X's own units, signed so that each index rises with y.
    n_directions_, n_samples_ : int
    support_ : bool array of shape (p,)
    eigenvalues_ : array
        Of Λ̂_H, largest first; for `SIR` and `DTSIR`, relative to the covariance.
    selected_ : DataFrame
        The selected features, with their weights, share of folds, DT statistic and `inclusion`.
        Of more than 200, it lists those with an inclusion of 0.5 or more, and then those of
        largest standardised weight up to 200. `directions_` and `support_` have them all.
    inclusion_ : array of shape (p,)
        The probability that each feature has an effect beyond the small ones that all may have.
        Default method only.
    heritability_ : float
        The share of the latent trait's variance, net of the covariates, that X explains
        additively. NaN for more than two classes, with a penalty option, and for the other methods.
    credible_sets_ : DataFrame
        A row for each member of each 95% credible set: `set`, `feature`, `column`, `probability`
        (its inclusion) and `purity` (the least absolute correlation within the set).
    association_ : DataFrame
        With `association`, each feature's `beta` (in standard deviations of the latent trait),
        `standard_error` and `p_value`. NaN for one that was filtered out or is constant. Not saved.
    evidence_ : DataFrame
        Each direction's out-of-fold correlation (`strength`), its `z`, and its `penalty`. The
        default fit drops standardised weights below `least_weight`, and gives that as its
        `penalty` too. For a numeric y, `acts_on` here and in `selected_` is "spread" for what
        changes only the spread of y, and else "mean".
    classes_ : array
        For classes, or a number with two values: the columns of `predict_proba`.
    pcs_ : array of shape (n, n_pcs)
        The principal components, with variance 1. Not saved.
    oof_indices_, folds_, dt_statistic_, passes_
        Out-of-fold indices (n, d), folds (n,), Λ̂_H's diagonal (p,), and reads of X. Not saved.
    """

    _method = "lasso-sir"

    def __init__(
        self,
        *,
        n_directions: int | str = "auto",
        n_slices: int = 20,
        categorical: bool | str = "auto",
        refine: bool = True,
        screen: int | None = None,
        cv: Any = 10,
        random_state: Any = 0,
        alpha: str | float = "min",
        theory_constant: float = 1.0,
        penalty: str = "lasso",
        l1_ratio: float = 0.5,
        penalty_factors: Any = None,
        feature_groups: Any = None,
        standardize: bool = True,
        quantile_normalize: bool = False,
        min_maf: float = 0.0,
        max_missing: float = 1.0,
        n_pcs: int = 0,
        association: bool = False,
        progress: bool | str = "auto",
    ) -> None:
        self._keep(locals())

    @property
    def association_(self) -> pd.DataFrame:
        """A row for each feature: `feature`, `beta`, `standard_error` and `p_value`."""
        check_is_fitted(self)
        result = getattr(self, "_result", None)
        if result is None or result.association is None:
            raise UnavailableError(
                "association_ needs a fit with association=True, and is not saved"
            )
        table, labels = result.association.table(), result.labels
        table.insert(
            0, "feature", result.columns if labels is None else labels["feature"].to_numpy()
        )
        return table


class DTSIR(Estimator):
    """The paper's Algorithm 1: classical SIR on the `screen` features of highest DT statistic.

    `screen` defaults to n / log n. It misses features that matter only jointly. With
    `n_directions="auto"`, Algorithm 5 gives the dimension, using `cv`. See `LassoSIR` for the rest.
    """

    _method = "dt-sir"

    def __init__(
        self,
        *,
        n_directions: int | str = "auto",
        n_slices: int = 20,
        categorical: bool | str = "auto",
        screen: int | None = None,
        cv: Any = 10,
        random_state: Any = 0,
        standardize: bool = True,
        quantile_normalize: bool = False,
        min_maf: float = 0.0,
        max_missing: float = 1.0,
        n_pcs: int = 0,
        progress: bool | str = "auto",
    ) -> None:
        self._keep(locals())


class MatrixLassoSIR(Estimator):
    """The paper's Algorithm 2: minimises ‖Σ̂β − η̂‖² / 2 + alpha·‖β‖₁ for each unit eigenvector η̂.

    By default `alpha` minimises n·log(1 − R²) + s·max(2, log √p), where s features are selected and
    R² is between the index and the pseudo-response. With `n_directions="auto"`, Algorithm 5 gives
    the dimension, using `cv`. See `LassoSIR` for the rest.
    """

    _method = "matrix-lasso"

    def __init__(
        self,
        *,
        n_directions: int | str = "auto",
        n_slices: int = 20,
        categorical: bool | str = "auto",
        alpha: str | float = "min",
        cv: Any = 10,
        random_state: Any = 0,
        standardize: bool = True,
        quantile_normalize: bool = False,
        min_maf: float = 0.0,
        max_missing: float = 1.0,
        n_pcs: int = 0,
        progress: bool | str = "auto",
    ) -> None:
        self._keep(locals())


class SIR(Estimator):
    """Classical sliced inverse regression (Li 1991), for many more samples than features.

    It selects no features. With `n_directions="auto"`, Li's chi-square test at level 0.01 gives
    the dimension. See `LassoSIR` for the rest.
    """

    _method = "sir"

    def __init__(
        self,
        *,
        n_directions: int | str = "auto",
        n_slices: int = 20,
        categorical: bool | str = "auto",
        quantile_normalize: bool = False,
        min_maf: float = 0.0,
        max_missing: float = 1.0,
        n_pcs: int = 0,
        progress: bool | str = "auto",
    ) -> None:
        self._keep(locals())


class SAVE(SIR):
    """Sliced average variance estimation (Cook and Weisberg 1991), for few features.

    It compares the slices' covariances, so it sees symmetric links such as y = z², but needs more
    samples than `SIR` for a monotone one. With `n_directions="auto"`, a permutation test at level
    0.01 gives the dimension. See `LassoSIR` for the rest.
    """

    _method = "save"


def load_model(path: str | PathLike[str]) -> Estimator:
    """The fitted estimator from a file that `save` wrote, or from the folder of `dasksir fit`.

    Where that holds several traits, add the name of one, as in "results/height".
    """
    model = Model.load(Path(path))
    kinds = {kind._method: kind for kind in (LassoSIR, DTSIR, MatrixLassoSIR, SIR, SAVE)}
    estimator = kinds[model.options["method"]]()
    names = estimator.get_params().keys() & model.options.keys()
    return estimator.set_params(**{name: model.options[name] for name in names})._adopt(model)
