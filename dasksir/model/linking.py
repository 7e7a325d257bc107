"""Fits a study's link, on indices that are as good as those of new samples and no better."""

from __future__ import annotations

from dataclasses import dataclass

from dasksir.link.accuracy import accuracy
from dasksir.link.link import Link
from dasksir.matrix.reader import Array
from dasksir.sir.study import Study
from dasksir.study.covariates import net_of


@dataclass(frozen=True)
class LinkFit:
    """Samples are the study's rows."""

    link: Link
    indices: Array
    """What it was fitted on, in the units of `transform`: out of fold if the method has folds."""
    predictions: Array
    accuracy: dict[str, float] | None
    """Out of fold for the directions, though not for the link's own few coefficients."""

    @classmethod
    def of(cls, study: Study, in_sample: Array, out_of_fold: Array | None) -> LinkFit:
        indices = in_sample
        if out_of_fold is not None:  # they are net of the covariates, and new samples' are not
            indices = study.adjusted(out_of_fold - in_sample) + in_sample
        # New samples have no components, so the link must follow the trait within populations.
        within = net_of(study.covariates[:, study.n_given :], indices)
        link = Link.fit(within, study.covariate_table, study.response)
        terms = link.at(indices, study.covariate_table)
        figures = None if out_of_fold is None else accuracy(link, terms, study.response)
        return cls(link, indices, link.predict(terms), figures)
