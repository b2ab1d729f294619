import numpy as np
import pytest
from scipy import stats

from tests.support import SAMPLE, fitted, index_returns, simulated
from volsim.core.errors import InputError
from volsim.data.history import History

RETURNS = np.array([index_returns(name).changes for name in ("SP500", "NASDAQ")])


def drawn_rows(model, **settings):
    """Which date of the history each simulated step is. Fails unless it is a whole date."""
    changes = simulated(fitted(f"model={model}"), output="changes", **settings)
    rows = {pair: row for row, pair in enumerate(zip(*RETURNS.tolist(), strict=True))}
    return np.vectorize(lambda *pair: rows[pair])(*changes)


def test_whole_dates_are_drawn_evenly_and_independently():
    rows = drawn_rows("historical", paths=1000, horizon=200)
    assert stats.chisquare(np.bincount(rows.ravel(), minlength=5030)).pvalue > 1e-3
    assert stats.pearsonr(rows[:, 1:].ravel(), rows[:, :-1].ravel()).pvalue > 1e-3


def test_blocks_have_their_mean_length_and_go_round_the_window():
    rows = drawn_rows("{name: historical, window: 250, block: 10}", paths=1000, horizon=600)
    assert set(rows.ravel()) == set(range(4780, 5030))
    follows = np.diff(rows) % 250 == 1
    assert follows.mean() == pytest.approx(0.9 + 0.1 / 250, abs=4 * np.sqrt(0.09 / follows.size))
    assert stats.chisquare(np.bincount(rows[:, -1] - 4780)).pvalue > 1e-3


def test_a_period_is_named_or_dated():
    named = drawn_rows("{name: historical, period: lehman}", paths=200, horizon=50)
    dated = drawn_rows(
        "{name: historical, period: {start: 2008-09-01, end: 2009-08-31}}", paths=200, horizon=50
    )
    np.testing.assert_array_equal(named, dated)
    assert len(set(named.ravel())) == 252
    assert RETURNS[0].argmin() in named
    with pytest.raises(InputError, match="do not cover"):
        fitted("model={name: historical, period: covid}")


def test_only_shared_dates_are_drawn():
    fit = fitted("model=historical", data=SAMPLE / "us_stocks.csv")
    assert {len(factor.state["changes"]) for factor in fit.factors.values()} == {2147}


def test_a_window_rolls_on_day_by_day():
    fit = fitted(
        "model={name: historical, window: 100}", "data.end=2010-12-31", "data.columns=SP500"
    )
    seen = fit.factors["SP500"].observations
    (distribution,) = (
        fit.multivariate_model()
        .filter(fit.restore().estimates, History((index_returns()[seen:],)), fit.restore().state)
        .predictives
    )
    expected = [np.sort(RETURNS[0, day - 100 : day])[5] for day in range(seen, 5030)]
    np.testing.assert_array_equal(distribution.quantile(0.05), expected)


def test_blocks_cannot_follow_a_copula():
    with pytest.raises(InputError, match="drop `block`"):
        fitted("model={name: historical, block: 5}", "dependence=ccc")
