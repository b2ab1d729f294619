"""The composite likelihood in lanes, against the same likelihood taken one pair at a time."""

from dataclasses import replace

import numpy as np
import pytest

from volsim.models.dependence.ccc import Ccc
from volsim.models.dependence.dcc import Adcc, Cdcc, Dcc
from volsim.models.dependence.presence import Presence
from volsim.models.estimation.likelihood import Objective

VALUES = {"a": 0.04, "b": 0.9, "g": 0.02, "nu": 6.5}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "copula"), [(Dcc, "t"), (Dcc, "gaussian"), (Cdcc, "t"), (Adcc, "t"), (Ccc, "t")]
)
@pytest.mark.parametrize("factors", [2, 17, 18, 45])
@pytest.mark.parametrize("gaps", [False, True])
def test_each_day_has_the_term_and_the_score_of_the_general_likelihood(kind, copula, factors, gaps):
    rng = np.random.default_rng(factors)
    scores = 0.7 * rng.standard_normal((120, 1)) + 0.7 * rng.standard_normal((120, factors))
    if gaps:
        for column in scores.T[::2]:
            column[: rng.integers(30)] = column[60 : rng.integers(60, 80)] = np.nan
    names = [f"F{i}" for i in range(factors)]
    model = kind(copula=copula, estimator="composite").for_factors(names)
    likelihood = model.likelihood(scores)
    in_lanes = Objective(likelihood)
    general = Objective(replace(likelihood, terms=model.general_terms(scores, Presence(scores))))
    x = general.coordinates(VALUES)
    assert in_lanes.evaluate(x)[0] == pytest.approx(general.evaluate(x)[0], rel=1e-11)
    np.testing.assert_allclose(in_lanes.scores(x), general.scores(x), rtol=1e-9, atol=1e-9)
