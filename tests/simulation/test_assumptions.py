"""The user's own drifts, volatilities and correlations."""

import numpy as np
import pytest
from scipy import stats

import volsim
from tests.support import SAMPLE, fitted, simulated

MONTHLY = "data.resample=monthly", "model=gbm", "dependence={name: ccc, copula: gaussian}"


def test_a_flat_drift_is_that_of_the_simulation_section_and_may_have_exceptions():
    expected = simulated(fitted(), paths=16, horizon=5, drift={"SP500": 0.07, "NASDAQ": 0.02})
    np.testing.assert_array_equal(
        simulated(fitted("assumptions.drift={SP500: 0.07}"), paths=16, horizon=5, drift=0.02),
        expected,
    )


@pytest.mark.parametrize("substeps", [1, 2])
def test_a_drift_by_year_is_interpolated_and_then_stays(substeps):
    settings = {"paths": 16, "horizon": 72, "output": "changes", "substeps": substeps}
    stated = simulated(
        fitted(*MONTHLY, "assumptions.drift={SP500: {1: 0.03, 5: 0.07}}"), **settings
    )
    none = simulated(fitted(*MONTHLY), drift={"SP500": 0}, **settings)
    yearly = (stated - none)[0].reshape(16, 6, -1).sum(axis=2)
    np.testing.assert_allclose(
        yearly, np.tile([0.03, 0.04, 0.05, 0.06, 0.07, 0.07], (16, 1)), atol=1e-12
    )
    np.testing.assert_array_equal(stated[1], none[1])


@pytest.mark.thorough
def test_a_premium_is_earned_over_each_paths_own_cash():
    tenors = ["UST_3M", "UST_10Y"]
    sources = [
        {"path": str(SAMPLE / "us_indexes.csv"), "columns": "SP500", "resample": "monthly"},
        {"path": str(SAMPLE / "us_treasury_monthly.csv"), "columns": tenors, "end": "2018-12-31"},
    ]
    drift = {"SP500": {"over": "UST_cash", "premium": 0.04}}
    fit = volsim.calibrate(
        {
            "data": sources,
            "model": "gbm",
            "curves": {"UST": {"tenors": tenors}},
            "assumptions": {"drift": drift},
        }
    )
    shares, _, _, cash = simulated(fit, paths=20_000, horizon=120, steps=[120], output="changes")[
        ..., 0
    ]
    excess = np.exp(shares - cash)
    assert excess.mean() == pytest.approx(np.exp(0.4), abs=4 * stats.sem(excess))
    assert volsim.forecast(fit, horizon=120, paths=2000).terms[-1].mean[0] == pytest.approx(
        shares.mean(), abs=0.02
    )


@pytest.mark.parametrize(
    "model",
    [
        "component",
        "{name: garch, innovations: normal}",
        "{name: egarch, innovations: normal}",
        "gbm",
        "heston",
    ],
)
def test_paths_move_from_todays_volatility_to_the_assumed_one(model):
    options = f"model={model}", "data.columns=SP500", "data.resample=weekly"
    fit = fitted(*options, "assumptions.volatility={SP500: 0.12}")
    squares = simulated(fit, paths=4000, horizon=100, start="stationary", output="changes")[0].var(
        axis=1, ddof=1
    )
    # The closed form of `component` leaves out the skewness of its shocks, which adds a little.
    assert 52 * squares.mean() == pytest.approx(
        0.12**2, rel=0.03 + 4 * stats.sem(squares) / squares.mean()
    )
    if model not in ("gbm", "heston"):
        first, usual = (simulated(each, paths=16, horizon=1) for each in (fit, fitted(*options)))
        np.testing.assert_allclose(first, usual)


def test_an_assumed_correlation_is_no_stress(tmp_path):
    fit = fitted(*MONTHLY, "assumptions.correlation={SP500: {NASDAQ: -0.4}}")
    volsim.simulate(fit, tmp_path / "p", paths=2000, horizon=10, seed=1)
    report = volsim.report(tmp_path / "p")
    assert report.correlation.simulated[0][1] == pytest.approx(-0.4, abs=4 * 0.84 / np.sqrt(20_000))
    assert (report.stress, report.assumptions) == (None, fit.config.assumptions)


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        (["assumptions.drift={SP500: 7}"], "less than 1"),
        (["assumptions.drift={SP500: {0: 0.03}}"], "greater than or equal to 1"),
        (["assumptions.drift={SP500: {over: cash, premium: 0.03}}"], "cash is not a price"),
        (["assumptions.drift={SP500: {over: SP500, premium: 0.03}}"], "earns a premium itself"),
        (["assumptions.drift={SP500: 0.1}", "simulation.drift={SP500: 0.1}"], "keep one"),
        (["assumptions.volatility={SP5: 0.2}"], "no such factor"),
        (["assumptions.volatility={SP500: 16}"], "as a fraction"),
        (
            ["assumptions.volatility={SP500: 0.2}", "model=historical"],
            "no long-run volatility to set",
        ),
        (
            ["assumptions.correlation={SP500: {NASDAQ: 0.2}}", "dependence=independent"],
            "no correlations to set",
        ),
    ],
)
def test_a_faulty_assumption_is_refused(settings, phrase):
    with pytest.raises(volsim.InputError, match=phrase):
        simulated(fitted(*settings), paths=16, horizon=1)
