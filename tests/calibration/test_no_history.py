"""Factors that run from stated parameters, alone and beside those with a history."""

import functools
import json
import math

import numpy as np
import pyarrow.parquet
import pytest
from scipy import stats

import volsim
from tests.support import INDEXES, SAMPLE, simulated_table
from volsim.core.errors import InputError
from volsim.render.spreadsheet import report_csv

pytestmark = pytest.mark.thorough

PATHS = 40_000
VASICEK = {"name": "vasicek", "fixed": {"speed": 0.3, "mean": 4.0, "sigma": 1.2}}
NORMAL = {"innovations": "normal"}
ALONE = {
    "factors": {"EQ": "gbm", "RATE": VASICEK},
    "assumptions": {
        "start": {"EQ": 50, "RATE": -0.5},
        "periods_per_year": 12,
        "drift": {"EQ": 0.07},
        "volatility": {"EQ": 0.2},
        "correlation": {"EQ": {"RATE": -0.4}},
    },
}
OBSERVED = {"data": {"path": INDEXES, "window": 1000}}
BESIDE = {
    **OBSERVED,
    "factors": {"PE": "component"},
    "assumptions": {"start": {"PE": 100}, "drift": {"PE": 0.09}, "volatility": {"PE": 0.25}},
}


@functools.cache
def beside(*overrides):
    return volsim.calibrate(BESIDE, overrides=overrides)


def one_factor(model, **assumptions):
    by_name = {key: {"X": value} for key, value in {"start": 100, **assumptions}.items()}
    return {"factors": {"X": model}, "assumptions": {**by_name, "periods_per_year": 252}}


def paths(fit, horizon, *overrides, count=PATHS):
    """Each factor's values by path and step."""
    table = simulated_table(fit, count, horizon, *overrides)
    return {name: table[name].to_numpy().reshape(count, -1) for name in fit.factors}


def test_gbm_and_vasicek_have_their_closed_forms():
    simulated = paths(volsim.calibrate(ALONE), 60)
    equity, rate, years = np.log(simulated["EQ"] / 50), simulated["RATE"], 5
    lognormal = stats.norm((0.07 - 0.2**2 / 2) * years, 0.2 * math.sqrt(years))
    assert stats.kstest(equity[:, -1], lognormal.cdf).pvalue > 1e-3
    # The assumed volatility is not involved, so these are the stated parameters' moments.
    mean = 4 - 4.5 * math.exp(-0.3 * years)
    deviation = 1.2 * math.sqrt(-math.expm1(-0.6 * years) / 0.6)
    assert stats.kstest(rate[:, -1], stats.norm(mean, deviation).cdf).pvalue > 1e-3
    error = (1 - 0.4**2) / math.sqrt(PATHS)
    assert np.corrcoef(equity[:, 0], rate[:, 0])[0, 1] == pytest.approx(-0.4, abs=4 * error)


@pytest.mark.parametrize(
    "model",
    [
        "gbm",
        "component",
        {
            "name": "garch",
            "p": 2,
            "q": 2,
            **NORMAL,
            "fixed": {"alpha": 0.03, "alpha_2": 0.04, "beta": 0.5, "beta_2": 0.4},
        },
        {"name": "gjr", **NORMAL, "fixed": {"alpha": 0.02, "gamma": 0.1, "beta": 0.9}},
        {"name": "egarch", **NORMAL, "fixed": {"alpha": 0.1, "gamma": -0.05, "beta": 0.97}},
        {"name": "figarch", **NORMAL, "fixed": {"phi": 0.2, "d": 0.4, "beta": 0.5}},
        {"name": "heston", "fixed": {"kappa": 3, "xi": 0.4, "rho": -0.6}},
        {"name": "merton", "fixed": {"intensity": 50, "jump_mean": -0.005, "jump_sigma": 0.01}},
    ],
    ids=lambda model: model if isinstance(model, str) else model["name"],
)
def test_paths_start_at_the_assumed_volatility_and_earn_the_assumed_return(model):
    fit = volsim.calibrate(one_factor(model, drift=0.5, volatility=0.2))
    levels = paths(fit, 5)["X"]
    squares = np.diff(np.log(levels), prepend=math.log(100)) ** 2
    expected = 0.2**2 / 252 + (0.48 / 252) ** 2
    assert abs(squares.mean(axis=0) - expected).max() < 4 * squares.std() / math.sqrt(PATHS)
    error = levels[:, -1].std() / math.sqrt(PATHS)
    assert levels[:, -1].mean() == pytest.approx(100 * math.exp(0.5 * 5 / 252), abs=4 * error)


def test_the_fit_records_each_value_and_its_source(tmp_path):
    volsim.calibrate(ALONE, tmp_path / "fit.json")
    fit = volsim.read_fit(tmp_path / "fit.json")
    assert fit.factors["EQ"].parameters == pytest.approx({"mu": 0.07, "sigma": 0.2})
    assert fit.factors["EQ"].sources == {
        "mu": "assumptions.drift",
        "sigma": "assumptions.volatility",
    }
    assert [factor.kind for factor in fit.factors.values()] == ["price", "level"]
    assert (fit.history.factors, fit.history.sha256, fit.log_likelihood) == ({}, None, None)
    assert "converged" not in str(fit.summary())


def test_overrides_of_a_fit_give_the_paths_of_the_changed_config():
    changes = "assumptions.start.PE=7", "assumptions.volatility.PE=0.4"
    late, early = paths(beside(), 3, *changes, count=64), paths(beside(*changes), 3, count=64)
    np.testing.assert_array_equal(late["PE"], early["PE"])
    with pytest.raises(InputError, match="too late"):
        paths(beside(), 3, "assumptions.kind.PE=level", "assumptions.start.NEW=1")


@pytest.mark.parametrize(
    "overrides", [(), ("dependence=cdcc",), ("dependence=independent",), ("data.columns=SP500",)]
)
def test_the_other_factors_keep_their_estimates_and_their_paths(overrides):
    fit, without = beside(*overrides), volsim.calibrate(OBSERVED, overrides=overrides)
    assert {name: fit.factors[name] for name in without.factors} == without.factors
    assert fit.dependence.parameters == without.dependence.parameters
    assert (fit.history, fit.log_likelihood) == (without.history, without.log_likelihood)
    simulated = paths(fit, 2)
    if len(without.factors) > 1:
        for name, values in paths(without, 2).items():
            np.testing.assert_allclose(simulated[name], values, rtol=1e-12)
    correlation = stats.spearmanr(simulated["PE"][:, 0], simulated["SP500"][:, 0]).statistic
    assert abs(correlation) < 4 / math.sqrt(PATHS)


def test_correlations_are_imposed_unless_they_contradict_the_estimated_ones():
    simulated = paths(beside(), 1, "assumptions.correlation={PE: {SP500: 0.6, NASDAQ: 0.55}}")
    tau = stats.kendalltau(simulated["PE"][:, 0], simulated["SP500"][:, 0]).statistic
    assert tau == pytest.approx(2 / math.pi * math.asin(0.6), abs=4 / math.sqrt(PATHS))
    with pytest.raises(InputError, match="between SP500 and NASDAQ; state correlations with both"):
        paths(beside(), 1, "assumptions.correlation={PE: {SP500: 0.6}}")


def test_a_factor_earns_a_premium_over_a_curves_cash(tmp_path):
    tenors = ["UST_3M", "UST_2Y", "UST_10Y"]
    config = {
        "data": {"path": SAMPLE / "us_treasury_monthly.csv", "columns": tenors},
        "curves": {"UST": {"tenors": tenors}},
        "factors": {"EQ": "gbm"},
        "assumptions": {
            "start": {"EQ": 1},
            "drift": {"EQ": {"over": "UST_cash", "premium": 0.04}},
            "volatility": {"EQ": 0.15},
            "correlation": {"EQ": {"UST_10Y": 0.3}},
        },
    }
    volsim.calibrate(config, tmp_path / "fit.json")
    fit = volsim.read_fit(tmp_path / "fit.json")
    simulated = paths(fit, 12)
    excess = simulated["EQ"][:, -1] / simulated["UST_cash"][:, -1] * fit.factors["UST_cash"].last
    assert excess.mean() == pytest.approx(math.exp(0.04), abs=4 * excess.std() / math.sqrt(PATHS))
    assert volsim.calibrate(config, reuse=fit).curves == fit.curves


def test_stresses_and_parameter_uncertainty_leave_or_scale_the_stated_volatility():
    def first_moves(fit, *overrides):
        return np.log(paths(fit, 1, *overrides, count=4096)["PE"][:, 0] / 100)

    calm = first_moves(beside()).std()
    assert first_moves(beside(), "stress.volatility_scale=2").std() == pytest.approx(2 * calm)
    assert first_moves(beside("stress.date=2018-02-08")).std() == pytest.approx(calm, rel=1e-6)
    drawn = first_moves(beside(), "simulation.parameter_uncertainty=true")
    assert drawn.std() == pytest.approx(calm, rel=0.02)  # the copula's nu is drawn


def test_a_start_date_dates_the_steps():
    fit = volsim.calibrate(ALONE)
    calendar = "simulation.calendar=weekdays"
    with pytest.raises(InputError, match=r"set assumptions\.start_date"):
        simulated_table(fit, 1, 2, calendar)
    table = simulated_table(fit, 1, "2m", calendar, "assumptions.start_date=2025-12-31")
    assert list(map(str, table["date"].to_pylist())) == ["2026-01-30", "2026-02-27"]


@pytest.mark.parametrize(("config", "name"), [(ALONE, "EQ"), (BESIDE, "PE")])
def test_a_report_compares_nothing_with_history(tmp_path, config, name):
    overrides = {
        "simulation.paths": 2000,
        "simulation.horizon": 20,
        f"portfolio.positions.{name}": 1,
    }
    report = volsim.run(config, tmp_path, overrides=overrides)
    written = json.loads((tmp_path / "report.json").read_text())
    factor = written["factors"][name]
    assert factor["moments"]["historical"] is factor["acf_distance"]["returns"] is None
    assert "no history" in factor["moments"]["reason"]
    assert "no history" in written["correlation"]["reason"]
    if historical := written["correlation"]["historical"]:
        assert historical[2] == [None] * 3
        assert historical[0][1] > 0.9
    rows = [row for row in report_csv(report).splitlines() if "historical" in row and name in row]
    assert rows == [f"moments_historical,{name},,,,,,,the factor has no history to compare with"]
    assert "no history" in (tmp_path / "report.html").read_text()
    assert name in pyarrow.parquet.read_schema(tmp_path / "paths.parquet").names


@pytest.mark.parametrize("overrides", [(), ("data.columns=SP500",)])
def test_reuse_keeps_the_estimates_and_takes_the_stated_factors_afresh(overrides):
    earlier = beside(*overrides)
    fit = volsim.calibrate(BESIDE, reuse=earlier, overrides=[*overrides, "assumptions.start.PE=90"])
    assert fit.factors["PE"].last == 90
    assert (fit.factors["SP500"], fit.dependence) == (earlier.factors["SP500"], earlier.dependence)


def test_commands_that_study_history_leave_stated_factors_out_or_refuse():
    overrides = {"portfolio.positions": {"PE": 1, "SP500": 1}, "backtest.window": 800}
    report = volsim.backtest(BESIDE, overrides=overrides).report
    assert (list(report.factors), report.portfolio) == (["SP500", "NASDAQ"], None)
    assert "PE: left out for lack of a history, and so is the portfolio" in report.warnings
    assert set(volsim.residuals(beside(), BESIDE)["factor"].to_pylist()) == {"SP500", "NASDAQ"}
    for command in (volsim.backtest, volsim.compare, volsim.inspect):
        with pytest.raises(InputError, match="has no `data`"):
            command(ALONE)
    with pytest.raises(InputError, match="drop --reuse"):
        volsim.calibrate(ALONE, reuse=beside())


@pytest.mark.parametrize(
    ("config", "override", "message"),
    [
        (ALONE, "factors.RATE=cir", "needs a value for speed, mean, sigma; set factors.RATE.fixed"),
        (ALONE, "assumptions.drift={}", "or assumptions.drift for mu"),
        (ALONE, "assumptions.periods_per_year=null", "periods_per_year: without data"),
        (ALONE, "assumptions.start.EQ=0", "a price must be positive"),
        (ALONE, "assumptions.kind.RATE=price", "vasicek is not a model for a price"),
        (ALONE, "factors.EQ=historical", "needs a history"),
        (ALONE, "factors.EQ=auto", "needs a history"),
        (ALONE, "factors.EQ={name: gbm, innovations: evt}", "needs a history"),
        (ALONE, "factors.RATE.name=cir", "needs it above 0"),
        (
            ALONE,
            "factors.EQ={name: nig, fixed: {theta: -1, nu: 0.1}}",
            "alone give a volatility of 0.316",
        ),
        (ALONE, "dependence=dcc", "needs a value for a, b, nu"),
        (ALONE, "stress.date=2020-03-16", "a past date needs a history"),
        (BESIDE, "assumptions.start.sp500=1", "there is a factor of this name already"),
        (BESIDE, "assumptions.periods_per_year=12", "set this to the data's 252"),
        (BESIDE, "assumptions.start_date=2020-01-01", "from the last date of the data"),
        (BESIDE, "model=bekk", "which PE cannot join"),
        (BESIDE, "dependence=tvc", "use ccc or dcc"),
        (BESIDE, "dependence={copula: t_individual}", "use the t copula"),
        (OBSERVED, "assumptions.periods_per_year=252", "assumptions.start names none"),
    ],
)
def test_an_incomplete_or_contradictory_config_is_refused(config, override, message):
    with pytest.raises(InputError, match=message):
        volsim.calibrate(config, overrides=[override])
