"""Inclusion probabilities and credible sets, from an estimate to the user."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import STORED, linear, read_tsv, summary, weighted
from sklearn.base import clone

from dasksir import SIR, InputError, LassoSIR, load_model
from dasksir.matrix.arrays import as_matrix
from dasksir.model import fitting
from dasksir.model.credence import Credence
from dasksir.model.matching import match_features
from dasksir.posterior.beliefs import Beliefs, CredibleSet


@pytest.fixture
def believing(monkeypatch):
    """Every fit believes in the design's features 2 and 7 as one set, and in 1 as another."""
    run_method = fitting.run_method

    def with_beliefs(study, setup):
        found, estimate = yield from run_method(study, setup)
        inclusion = np.zeros(len(found.dt))
        inclusion[[2, 7, 1]] = 0.75, 0.25, 1
        sets = [
            CredibleSet(np.array(members), purity, np.array(members), np.ones(len(members)))
            for members, purity in (([2, 7], 0.9), ([1], 1.0))
        ]
        return found, replace(estimate, beliefs=Beliefs(inclusion, sets), blend={"lasso": 1.0})

    monkeypatch.setattr(fitting, "run_method", with_beliefs)


def test_beliefs_survive_saving(believing, tmp_path):
    X, y = linear(p=10)
    model = LassoSIR().fit(X, y)
    model.save(tmp_path / "model.json")
    for each in (model, load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert each.inclusion_.tolist() == [0, 1, 0.75, 0, 0, 0, 0, 0.25, 0, 0]
        assert each.credible_sets_.to_dict("list") == {
            "set": [1, 1, 2],
            "feature": [2, 7, 1],
            "column": [2, 7, 1],
            "probability": [0.75, 0.25, 1],
            "purity": [0.9, 0.9, 1],
        }
        assert each.selected_["inclusion"][:4].tolist() == [0, 1, 0.75, 0]


def test_outputs_name_the_columns_of_the_data(believing, dasksir, cohort, tmp_path):
    (keep := tmp_path / "keep.txt").write_text("".join(f"rs{j}\n" for j in range(1, 12)))
    dasksir(*cohort.fit(out := tmp_path / "fit", "--extract", keep))
    sets = read_tsv(out / "credible_sets.tsv")
    assert sets["feature"].tolist() == ["rs3", "rs8", "rs2"]
    assert sets["column"].tolist() == [3, 8, 2]
    assert read_tsv(out / "evidence.tsv").set_index("feature")["inclusion"]["rs3"] == 0.75
    assert (summary(out)["n_credible_sets"], summary(out)["blend"]) == (2, {"lasso": 1.0})
    assert np.flatnonzero(load_model(out).inclusion_).tolist() == [2, 3, 8]


def test_models_without_beliefs_say_to_fit_again():
    stored = load_model(STORED / "model-1.json")
    for model in (stored, SIR().fit(*linear(p=10))):
        for name in ("inclusion_", "credible_sets_"):
            assert not hasattr(model, name) and not hasattr(clone(model), name)
            with pytest.raises(InputError, match=f"no {name}.*fit again"):
                getattr(pickle.loads(pickle.dumps(model)), name)
        assert "directions_" in dir(model) and "direction(s)" in model._repr_html_()


@pytest.mark.parametrize(
    "likely, listed", [([900], [*range(199), 900]), (range(700, 950), range(700, 950))]
)
def test_a_long_list_keeps_the_likely_and_the_heavy(likely, listed):
    inclusion = np.where(np.isin(np.arange(1000), likely), 0.5, 0.01)
    credence = Credence.of(Beliefs(inclusion, []), np.arange(1000), None)
    names = pd.DataFrame({"feature": [f"g{j}" for j in range(1000)]})
    model = LassoSIR()._adopt(weighted(names, 1 / np.arange(1, 1001), credence=credence))
    assert model.selected_["column"].tolist() == list(listed)
    assert model.support_.all() and model.credible_sets_.shape == (0, 5)


def test_the_overlap_of_a_large_model_goes_by_weight():
    names = pd.DataFrame({"feature": [f"g{j}" for j in range(1000)]})
    model = weighted(names, 1 / np.arange(1, 1001))
    data = pd.DataFrame(np.ones((2, 1000)), columns=names["feature"])
    assert match_features(model, as_matrix(data.iloc[:, :10])).counts["absent"] == 990
    with pytest.raises(InputError, match="39% of its weight"):
        match_features(model, as_matrix(data.iloc[:, 1:]))
