"""The two-component model's reverse-mode gradient, against forward mode on duals."""

from dataclasses import replace

import numpy as np
import pytest

from volsim.data.history import Factor, Series
from volsim.models.estimation.likelihood import Objective
from volsim.models.garch.component.model import ComponentVolatility


@pytest.mark.thorough
@pytest.mark.parametrize(
    "options",
    [
        *({"innovations": name} for name in ("normal", "t", "skew_t", "ged", "nig")),
        {"mean": "zero", "fixed": {"phi_f": 0.8, "nu": 5}},
    ],
)
@pytest.mark.parametrize("days", [12, 320, 333])
@pytest.mark.parametrize("leverage", [0.03, 0.9])  # the larger takes the volatility to its floor
def test_the_gradient_is_that_of_the_duals(options, days, leverage):
    changes = 0.01 * np.random.default_rng(days).standard_t(5, days)
    likelihood = ComponentVolatility(**options).likelihood(Series.of_changes(Factor("A"), changes))
    assert likelihood.total is not None
    reverse, forward = Objective(likelihood), Objective(replace(likelihood, total=None))
    x = forward.coordinates({**likelihood.starts[0], "g_f": leverage})
    for point in (x, x + 0.01):
        (value, gradient), expected = reverse.evaluate(point), forward.evaluate(point)
        assert value == pytest.approx(expected[0], rel=1e-12)
        np.testing.assert_allclose(gradient, expected[1], rtol=1e-9, atol=1e-9)
