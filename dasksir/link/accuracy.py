"""How well a link predicts responses that are known."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.link.coding import places_among
from dasksir.link.link import CENSORED, CLASSES, LEVEL, TWO_VALUED, Link
from dasksir.matrix.reader import Array
from dasksir.sir.slices import rank_shares
from dasksir.study.response import Response, as_response, with_events

CALIBRATION_GROUPS = 10
TITLES = {"r2": "R²", "auc": "AUC", "brier_score": "Brier score"}


def known_response(
    link: Link, y: Any, event: Any, n: int, name: str = "y"
) -> tuple[Array, Response]:
    """The rows that have a response, and that response, read as the link's was.

    Times without `event` are all taken as seen.
    """
    response = as_response(y, n, link.kind == CLASSES, name)
    is_missing = np.isnan(response.values)
    if link.kind == CENSORED:
        response, lacks_event = with_events(response, np.ones(n) if event is None else event, name)
        is_missing |= lacks_event
    elif event is not None:
        raise InputError("event (--event) is given, but the model is not of censored times")
    if not len(rows := np.flatnonzero(~is_missing)):
        raise InputError(f"{name} is missing for every sample, so there is nothing to compare with")
    response = response.of(rows)
    if link.kind == CLASSES and (class_codes(link, response) < 0).all():
        raise InputError(
            f"{name} has the classes {examples(response.classes or [])}, but the model predicts "
            f"{examples(link.labels or [])}"
        )
    return rows, response


def accuracy(
    link: Link, terms: Array, response: Response, level: float = LEVEL
) -> dict[str, float]:
    """For samples that all have a response. The first figure is scikit-learn's `score`."""
    y = response.values
    if link.kind == CLASSES:
        return _of_probabilities(link.probabilities(terms), class_codes(link, response))
    predicted = link.predict(terms)
    if response.events is not None:
        return {"concordance": concordance(y, response.events, predicted)}
    figures = {
        "r2": 1 - _ratio(np.mean((y - predicted) ** 2), y.var()),
        "rank_correlation": _correlation(rank_shares(y), rank_shares(predicted)),
    }
    if link.kind == TWO_VALUED:
        return figures | _of_probabilities(link.probabilities(terms), class_codes(link, response))
    low, high = link.interval(terms, level).T
    return figures | {"interval_coverage": float(np.mean((low <= y) & (y <= high)))}


def accuracy_title(name: str) -> str:
    return TITLES.get(name, name.replace("_", " "))


def class_codes(link: Link, response: Response) -> Array:
    """Each sample's place among the link's labels, or -1 for one that the fit did not see."""
    if response.classes is None:
        return places_among(pd.Series(response.values), link.labels or [])
    places = places_among(pd.Series(response.classes, dtype=object), link.labels or [])
    return places[response.values.astype(int)]


def judged_classes(chances: Array) -> Array:
    """Two classes are calibrated by the rarer one's probability, and more by the likeliest's."""
    if chances.shape[1] == 2:
        return np.full(len(chances), chances.sum(axis=0).argmin())
    return chances.argmax(axis=1)


def _of_probabilities(chances: Array, codes: Array) -> dict[str, float]:
    is_class = codes[:, None] == np.arange(chances.shape[1])
    areas = [_auc(chances[:, k], each) for k, each in enumerate(is_class.T) if 0 < each.mean() < 1]
    judged, likeliest = judged_classes(chances), chances.argmax(axis=1)
    stated = chances[np.arange(len(codes)), judged]
    groups = (rank_shares(stated) * CALIBRATION_GROUPS).astype(int)
    gaps = np.bincount(groups, (codes == judged) - stated)
    return {
        "accuracy": float(np.mean(likeliest == codes)),
        "auc": _ratio(sum(areas), len(areas)),
        "brier_score": float(((is_class - chances) ** 2).sum(axis=1).mean() / 2),
        "calibration_error": float(np.abs(gaps).sum() / len(codes)),
        "observed_over_expected": _ratio((codes == judged).sum(), stated.sum()),
    }


def _auc(scores: Array, is_case: Array) -> float:
    shares = rank_shares(scores)
    return float(0.5 + shares[is_case].mean() - shares[~is_case].mean())


def _correlation(one: Array, other: Array) -> float:
    return _ratio(np.mean((one - one.mean()) * (other - other.mean())), one.std() * other.std())


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below > 0 else np.nan


def concordance(times: Array, events: Array, predicted: Array) -> float:
    """Harrell's: of the pairs whose order is known, the share predicted in it. Ties count half."""
    stages = Response(times, events=events).levels
    order = np.argsort(stages)
    ranks = np.unique(predicted, return_inverse=True)[1]
    starts = np.searchsorted(stages[order], stages[events], side="right")
    below, equal = _count_in_tails(ranks[order], starts, ranks[events])
    return 1 - _ratio(below + equal / 2, int((len(times) - starts).sum()))


def _count_in_tails(ranks: Array, starts: Array, limits: Array) -> tuple[int, int]:
    """Over all the tails `ranks[start:]`, how many are below their limit, and how many equal.

    A wavelet matrix: bit by bit the ranks are split stably, and each range follows its limit.
    """
    ranges, below = np.array([starts, np.full(len(starts), len(ranks))]), 0
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_low, goes_high = (ranks >> bit) & 1 == 0, (limits >> bit) & 1 == 1
        lows = np.append(0, np.cumsum(is_low))
        among_low = lows[ranges]
        below += int((among_low[1] - among_low[0]) @ goes_high)
        ranges = np.where(goes_high, lows[-1] + ranges - among_low, among_low)
        ranks = np.concatenate([ranks[is_low], ranks[~is_low]])
    return below, int((ranges[1] - ranges[0]).sum())
