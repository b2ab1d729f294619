"""The ranking of models across factors."""

import numpy as np
import pytest
from scipy import stats

import volsim
from tests.support import INDEXES, index_returns
from volsim.analysis.comparison.marginal import Candidate, HorizonScores
from volsim.analysis.comparison.overall import rank_overall
from volsim.analysis.comparison.ranking import Score


def candidate(value, mcs_p=None, exceptions=1):
    if value is None:
        return Candidate(model="m", error="it does not converge")
    scores = dict.fromkeys(("qlike", "rmsfe", "mafe", "crps", "tail_score"), Score())
    counts = {"observations": 100, "independent_forecasts": 100, "exceptions": exceptions}
    fz0 = Score(value=value, mcs_p=mcs_p)
    return Candidate(
        model="m", out_of_sample=[HorizonScores(horizon=1, fz0=fz0, **counts, **scores)]
    )


def overall(**factors):
    candidates = {name: list(map(candidate, values)) for name, values in factors.items()}
    return rank_overall("abc", candidates, "fz0", 1)


def test_a_factor_with_large_scores_weighs_no_more_than_another():
    models = overall(x=[1, 2, 3], y=[1, 2, 3], z=[3e6, 2e6, 1e6])
    assert [(model.model, model.first) for model in models] == [("a", 2), ("b", 0), ("c", 1)]
    assert [model.mean_rank for model in models] == pytest.approx([5 / 3, 2, 7 / 3])


def test_failures_come_last_and_ties_share_their_ranks():
    models = overall(x=[None, None, 9], y=[1, 1, 2], z=[None, None, None])
    assert [model.ranks for model in models] == [{"x": 2.5, "y": 1.5}] * 2 + [{"x": 1, "y": 3}]
    assert [(model.rank, model.failures) for model in models] == [(1, 1), (1, 1), (1, 0)]
    assert overall(x=[None, None, None]) == []


def test_confidence_sets_and_exceptions_are_counted_over_the_factors():
    factors = {
        "x": [candidate(1, 1.0, exceptions=1), candidate(2, 0.3)],
        "y": [candidate(2, 0.02, exceptions=2), candidate(1, 1.0)],
        "z": [candidate(1, exceptions=6), candidate(2)],
    }
    best, _ = rank_overall("ab", factors, "fz0", 1)
    assert (best.in_confidence_set, best.outside_confidence_set, best.tested) == (1, ["y"], 2)
    assert best.exception_rate == pytest.approx(9 / 300)


@pytest.mark.thorough
def test_the_exceptions_of_a_normal_model_are_the_losses_beyond_its_quantile():
    settings = ["compare={models: [gbm, gjr], horizons: [1]}", "backtest.refit_every=5000"]
    comparison = volsim.compare(INDEXES, overrides=settings)
    past, later = np.split(index_returns().changes, [1000])
    expected = np.sum(later < stats.norm.ppf(0.01, past.mean(), past.std()))
    _, normal = comparison.factors["SP500"].models
    assert normal.out_of_sample[0].exceptions == expected
    for model in comparison.overall:
        for name, ranking in comparison.factors.items():
            assert ranking.models[int(model.ranks[name]) - 1].model == model.model
