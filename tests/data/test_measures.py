import numpy as np
import pytest

from volsim.core.errors import InputError
from volsim.data.ranges import ESTIMATORS, Bars

DATES = np.datetime64("2020-01-01") + np.arange(60)
RANDOM = np.random.default_rng(0)
PRICES = 100 * np.exp(RANDOM.normal(0, 0.01, (2, 60)).cumsum(axis=1))
SMALL = RANDOM.uniform(1, 2, (4, 60)) * 1e-4


def table(**columns):
    rows = zip(DATES, *columns.values(), strict=True)
    return [
        ",".join(["date", *columns]),
        *(",".join(map(str, row)).replace("nan", "") for row in rows),
    ]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_range_estimates_a_brownian_days_variance(name):
    steps, days = 2000, 3000
    paths = np.random.default_rng(0).normal(0, 0.01 / steps**0.5, (days, steps)).cumsum(axis=1)
    overshoot = 0.5826 * 0.01 / steps**0.5  # of the true extremes over a grid's (Siegmund, 1979)
    logs = (
        np.zeros(days),
        paths.max(axis=1) + overshoot,
        paths.min(axis=1) - overshoot,
        paths[:, -1],
    )
    estimates = ESTIMATORS[name](Bars(*np.exp(logs)))
    assert abs(estimates.mean() - 1e-4) < 4 * estimates.std() / days**0.5


def test_a_range_is_read_from_bars_and_bad_bars_are_repaired_with_a_warning(folder):
    close = PRICES[0]
    high, low = close * 1.02, close * 0.99
    high[5], low[5], high[9] = close[5], close[5], close[9] * 0.995
    history = folder.read(table(Open=close, High=high, Low=low, Close=close), range="parkinson")
    expected = np.log(1.02 / 0.99) ** 2 / (4 * np.log(2))
    np.testing.assert_allclose(np.delete(history.series[0].realized, [4, 8]), expected)
    assert history.series[0].realized.min() > 0
    assert ["widened" in w for w in history.warnings] == [True, False]
    with pytest.raises(InputError, match="needs the open, high, low and close"):
        folder.read(table(A=close), range="parkinson")


def test_a_table_from_realized_needs_no_keys_even_where_an_asset_misses_a_day(folder):
    gap = np.where(np.arange(60) == 7, np.nan, 1)
    measures = {"rv": SMALL[0], "jump": SMALL[0] / 4, "rsv_down": SMALL[1]}
    columns = {"A": PRICES[0] * gap, **{f"A_{key}": x * gap for key, x in measures.items()}}
    columns |= {"B": PRICES[1], **{f"B_{key}": 2 * x for key, x in measures.items()}}
    history = folder.read(table(**columns, B_A_rcov=SMALL[2] * gap, B_A_beta=SMALL[3]))
    assert [factor.name for factor in history.factors] == ["A", "B"]
    expected = np.array([[SMALL[0], SMALL[2]], [SMALL[2], 2 * SMALL[0]]]).T
    np.testing.assert_array_equal(
        history.realized_covariances(), np.delete(expected, [0, 7], axis=0)
    )
    np.testing.assert_array_equal(history.series[1].measures["jump"], SMALL[0, 1:] / 2)


def test_a_column_that_merely_ends_in_rv_stays_a_factor(folder):
    assert len(folder.read(table(A=PRICES[0], A_rv=PRICES[1])).series) == 2


def test_covariances_are_found_by_a_pattern_in_either_order(folder):
    lines = table(pA=PRICES[0], pB=PRICES[1], A_A=SMALL[0], A_B=SMALL[1], B_B=SMALL[2])
    history = folder.read(lines, rename={"pA": "A", "pB": "B"}, covariances="{a}_{b}")
    np.testing.assert_array_equal(history.realized_covariances()[:, 1], SMALL[1:3, 1:].T)
    with pytest.raises(InputError, match="no column B-A"):
        folder.read(
            lines, columns=["pA", "pB"], rename={"pA": "A", "pB": "B"}, covariances="{a}-{b}"
        )


def test_jumps_come_from_bipower_variation_and_must_leave_some_variance(folder):
    lines, named = table(A=PRICES[0], rv=SMALL[0], other=SMALL[1]), {"realized": {"A": "rv"}}
    (series,) = folder.read(lines, **named, bipower={"A": "other"}).series
    np.testing.assert_array_equal(series.measures["jump"], (SMALL[0] - SMALL[1]).clip(min=0)[1:])
    with pytest.raises(InputError, match=r"line \d+, column other: a jump must lie"):
        folder.read(lines, **named, jumps={"A": "other"})
