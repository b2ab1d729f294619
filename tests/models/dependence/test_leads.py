import numpy as np
import pandas as pd
import pytest

import volsim


@pytest.mark.parametrize(
    ("delayed", "sampling", "warns"), [(0.5, 1, True), (0.5, 5, False), (0, 1, False)]
)
def test_a_market_that_reacts_a_day_later_is_noticed(delayed, sampling, warns, tmp_path):
    west, noise = np.random.default_rng(0).normal(0, 0.01, (2, 2001))
    east = delayed * west[:-1] + (0.5 - delayed) * west[1:] + 0.75**0.5 * noise[1:]
    prices = np.exp(np.cumsum([east, west[1:]], axis=1)).T
    pd.DataFrame(prices, pd.bdate_range("2010-01-01", periods=2000), ["EAST", "WEST"]).to_csv(
        tmp_path / "p.csv"
    )
    dependence = f"dependence={{name: ccc, copula: gaussian, sampling: {sampling}}}"
    fit = volsim.calibrate(tmp_path / "p.csv", overrides=["model=gbm", dependence])
    lagged = np.corrcoef(east[2:], west[2:-1])[0, 1]
    expected = f"EAST have a correlation of {lagged:.2f} with the previous ones of WEST"
    assert [expected in warning for warning in fit.warnings] == [True] * warns
