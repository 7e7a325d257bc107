"""The test of all features together, for signals that no single feature shows."""

import numpy as np
import pytest

from dasksir import DasksirWarning, LassoSIR
from dasksir.sir import signal
from dasksir.sir.averaged import AveragedFits


def modules(seed, strength):
    """Ten modules of 60 correlated features, of which the first moves y."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(150, 10))
    X = factors.repeat(60, axis=1) + 1.5 * rng.normal(size=(150, 600))
    return X, strength * factors[:, 0] + rng.normal(size=150)


@pytest.fixture
def p_values(monkeypatch):
    """Makes every fit take the test, and lists what it gave."""
    found, test = [], signal.global_p_value

    def watched(*arguments):
        found.append((yield from test(*arguments)))
        return found[-1]

    monkeypatch.setattr(signal, "global_p_value", watched)
    monkeypatch.setattr(signal, "DECISIVE", np.inf)
    monkeypatch.setattr(AveragedFits, "decisive_z", np.inf)
    monkeypatch.setattr(signal, "SUGGESTIVE", -np.inf)
    return found


def test_a_weak_module_gives_a_direction_only_through_this_test(monkeypatch):
    X, y = modules(2, 0.33)
    assert np.abs(LassoSIR().fit(X, y).directions_[0].reshape(10, 60).sum(axis=1)).argmax() == 0
    monkeypatch.setattr(signal, "LEVEL", 0)
    with pytest.warns(DasksirWarning, match="no direction"):
        LassoSIR().fit(X, y)


@pytest.mark.filterwarnings("ignore::dasksir.DasksirWarning")
def test_repeated_samples_count_once_in_any_order(p_values):
    (X, y), groups = modules(1, 0), np.arange(150).repeat(4)
    X, y, order = X[groups], y[groups], np.random.default_rng(0).permutation(600)
    X += np.random.default_rng(1).normal(size=X.shape) / 100
    LassoSIR(cv=3).fit(X, y)
    LassoSIR(cv=3).fit(X, y, groups=groups)
    LassoSIR(cv=3).fit(X[order], y[order], groups=groups[order])
    assert p_values[0] < 1 / (signal.SHUFFLES + 1) and p_values[1] == p_values[2] > 0.1
