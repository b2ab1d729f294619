"""Yield curves from the config to the report."""

import functools
import json

import numpy as np
import pytest
from scipy import signal, stats

import volsim
from tests.support import INDEXES, SAMPLE, reference, simulated
from volsim.config.loader import load_job
from volsim.models.curves import factor_map

TREASURIES = SAMPLE / "us_treasury_monthly.csv"
TENORS = ["UST_3M", "UST_2Y", "UST_5Y", "UST_10Y", "UST_20Y"]
CONFIG = {
    "data": [
        {"path": str(INDEXES), "columns": "SP500", "resample": "monthly"},
        {"path": str(TREASURIES), "columns": TENORS, "end": "2018-12-31"},
    ],
    "model": "component",
    "dependence": "ccc",
    "curves": {"UST": {"tenors": TENORS, "write": ["15Y", "cash", "bond_10Y", "zero_10Y"]}},
}


@functools.cache
def fitted(*overrides):
    return volsim.calibrate(CONFIG, overrides=overrides)


def paths(fit, **settings):
    return dict(zip(fit.factors, simulated(fit, **settings), strict=True))


def written(path, yields, names="S_1Y,S_5Y,S_10Y"):
    np.savetxt(path, yields, delimiter=",", header=names, comments="")
    return {
        "data": {"path": str(path), "periods_per_year": 12},
        "curves": {"S": {"tenors": names.split(",")}},
    }


def treasuries(*names):
    table = np.genfromtxt(TREASURIES, delimiter=",", names=True)
    return np.column_stack([table[name] for name in names])


def test_the_map_gives_back_every_yield_of_history_and_uses_a_tenor_with_a_gap():
    fit, yields = fitted(), treasuries(*TENORS)[:444].T
    fitted_map = factor_map.FactorMap.from_arrays(fit.curves["UST"].arrays, 5)
    components, complete = fitted_map.components(yields), np.isfinite(yields).all(axis=0)
    assert 0 < complete.sum() < 444
    assert np.isfinite(components[:4]).all()
    np.testing.assert_allclose(
        fitted_map.yields(components[:, complete]), yields[:, complete], atol=1e-12
    )
    assert [fit.factors[name].last for name in TENORS] == yields[:, -1].tolist()


@pytest.mark.thorough
def test_the_first_step_has_the_forecast_moments_and_starts_from_todays_curve():
    fit = fitted()
    changes = simulated(fit, paths=40_000, horizon=1, output="changes")[..., 0]
    volatilities = fit.restore().next_volatilities()
    moving = [name != "UST_cash" for name in fit.factors]
    # The forecast is to first order in the floor, and takes the copula's correlation as that of the shocks.
    np.testing.assert_allclose(changes.std(axis=1)[moving], volatilities[moving], rtol=0.05)
    assert (abs(changes.mean(axis=1)) < 0.5 * volatilities)[moving].all()


def test_the_written_columns_follow_from_the_simulated_tenors():
    fit = fitted()
    values = paths(fit, paths=20, horizon=30)
    np.testing.assert_allclose(
        values["UST_15Y"], (values["UST_10Y"] + values["UST_20Y"]) / 2, atol=1e-12
    )
    bills = np.insert(values["UST_3M"][:, :-1], 0, fit.factors["UST_3M"].last, axis=1)
    np.testing.assert_allclose(values["UST_cash"], 100 * np.cumprod(1 + bills / 1200, axis=1))
    moves, returns = (
        np.diff(values["UST_10Y"]).ravel(),
        np.diff(np.log(values["UST_bond_10Y"])).ravel(),
    )
    duration = -100 * stats.linregress(moves, returns).slope
    rate = values["UST_10Y"].mean() / 100
    assert duration == pytest.approx((1 - (1 + rate / 2) ** -20) / rate, rel=0.05)


def test_a_path_is_the_same_for_any_threads_and_blocks_and_survives_the_fit_file(tmp_path):
    volsim.write_fit(fitted(), tmp_path / "fit.json")
    read = volsim.read_fit(tmp_path / "fit.json")
    expected = simulated(fitted(), paths=100, horizon=20)
    np.testing.assert_array_equal(simulated(read, 3, 16, paths=70, horizon=20), expected[:, :70])
    assert "UST component 1" in str(read.summary())


@pytest.mark.thorough
def test_yields_revert_to_the_stated_curve_at_the_stated_speed():
    fit = fitted("curves.UST.long_run={3M: 6, UST_10Y: 7}", "curves.UST.half_life=3")
    values = paths(fit, paths=4000, horizon=400, steps=[400])
    for name, level in (("UST_3M", 6), ("UST_10Y", 7)):
        assert np.median(values[name]) == pytest.approx(
            level, abs=4 * 1.25 * stats.sem(values[name].ravel())
        )
    assert fit.factors["UST_3M"].properties["half_life"] == pytest.approx(36)


def test_the_speed_of_reversion_is_far_less_biased_than_by_least_squares():
    shocks, speed = np.random.default_rng(0).normal(size=(400, 1400)), 0.015
    samples = signal.lfilter([1], [1, speed - 1], shocks)[:, 1000:]
    least_squares = [-stats.linregress(x[:-1], np.diff(x)).slope for x in samples]
    corrected = list(map(factor_map._reversion, samples))
    assert np.median(least_squares) > 1.5 * speed
    assert abs(np.median(corrected) - speed) < abs(np.median(least_squares) - speed) / 2


def test_negative_yields_and_decimals_work(tmp_path):
    yields = treasuries("UST_1Y", "UST_5Y", "UST_10Y")[:470] - 1.5
    in_percent = volsim.calibrate(written(tmp_path / "a.csv", yields))
    in_decimals = volsim.calibrate(
        written(tmp_path / "b.csv", yields / 100), overrides="curves.S.unit=decimal"
    )
    values = simulated(in_percent, paths=200, horizon=60)
    assert yields.min() - 0.5 < values.min() < yields.min() < 0
    np.testing.assert_allclose(
        100 * simulated(in_decimals, paths=200, horizon=60), values, atol=2e-3
    )
    with pytest.raises(volsim.InputError, match=r"set curves\.S\.unit"):
        volsim.calibrate(written(tmp_path / "b.csv", yields / 100))


@pytest.mark.thorough
def test_a_forced_tenor_moves_the_others_by_their_regression_on_it():
    free = paths(fitted(), paths=20_000, horizon=1, output="changes")
    forced = paths(
        fitted("stress.moves={factor: UST_10Y, change: 0.5}"),
        paths=2000,
        horizon=2,
        output="changes",
    )
    np.testing.assert_allclose(forced["UST_10Y"][:, 0], 0.5)
    for name in ("UST_2Y", "UST_20Y", "UST_bond_10Y"):
        line = stats.linregress(free["UST_10Y"][:, 0], free[name][:, 0])
        assert forced[name][:, 0].mean() == pytest.approx(
            line.intercept + 0.5 * line.slope, rel=0.1
        )
        assert 0 < forced[name][:, 0].std() < free[name].std()
    with pytest.raises(volsim.InputError, match=r"the floor is -0\.5"):
        simulated(fitted("stress.moves={factor: UST_3M, change: -4}"), paths=16, horizon=1)


def test_a_curves_volatility_is_scaled_or_taken_from_a_date_while_its_yields_stay():
    def first_step(*stress):
        return paths(fitted(*stress), paths=4000, horizon=1, output="changes")

    usual, scaled, crisis = (
        first_step(),
        first_step("stress.volatility_scale={UST: 1.5}"),
        first_step("stress.date=2008-12-31"),
    )
    assert scaled["UST_10Y"].std() / usual["UST_10Y"].std() == pytest.approx(1.5, rel=0.02)
    np.testing.assert_array_equal(scaled["SP500"], usual["SP500"])
    assert crisis["UST_10Y"].std() > 1.3 * usual["UST_10Y"].std()
    assert crisis["UST_cash"].mean() == pytest.approx(usual["UST_cash"].mean())


def test_a_stated_correlation_with_a_tenor_holds_and_leaves_the_curve_alone():
    usual = paths(fitted(), paths=20_000, horizon=1)
    stated = paths(
        fitted("assumptions.correlation={SP500: {UST_10Y: -0.5}}"), paths=20_000, horizon=1
    )
    assert stats.pearsonr(
        stated["SP500"][:, 0], stated["UST_10Y"][:, 0]
    ).statistic == pytest.approx(-0.5, abs=0.05)
    assert stated["UST_2Y"].std() == pytest.approx(usual["UST_2Y"].std(), rel=0.04)
    with pytest.raises(volsim.InputError, match="follow from their components"):
        simulated(fitted("stress.correlation=0.5"), paths=16, horizon=1)


def test_reuse_keeps_the_map_and_starts_from_the_new_curve():
    earlier = fitted("data[1].end=2017-12-31")
    reused = volsim.calibrate(CONFIG, reuse=earlier)
    assert reused.curves["UST"].arrays == earlier.curves["UST"].arrays
    assert reused.factors["UST_2Y"].state == fitted().factors["UST_2Y"].state
    with pytest.raises(volsim.InputError, match=r"curves\.UST\.floor differs"):
        volsim.calibrate(CONFIG, reuse=earlier, overrides="curves.UST.floor=-2")


def test_filtering_resumes_from_a_state():
    fitted_model, history = fitted().restore(), load_job(CONFIG).read()
    model, estimates, middle = (
        fitted_model.model,
        fitted_model.estimates,
        np.datetime64("2010-06-15"),
    )
    state = model.filter(estimates, history.between(None, middle)).state
    resumed = model.filter(estimates, history.between(middle, None), state).state
    np.testing.assert_allclose(
        *(model.next_volatilities(estimates, s) for s in (resumed, fitted_model.state)), rtol=1e-9
    )


def test_two_curves_a_stationary_start_and_parameter_uncertainty_run(tmp_path):
    short, long = ["UST_3M", "UST_6M"], ["UST_7Y", "UST_10Y"]
    config = {
        "data": {"path": str(TREASURIES), "columns": [*short, *long]},
        "curves": {"A": {"tenors": short}, "B": {"tenors": long}},
    }
    fit = volsim.calibrate(config)
    changes = simulated(fit, paths=4000, horizon=1, output="changes")[..., 0]
    assert np.corrcoef(changes)[1, 2] > 0.2
    start = simulated(fit, paths=256, horizon=1, start="stationary", parameter_uncertainty=True)
    assert start[3].std() > 5 * changes[3].std()


@pytest.mark.thorough
def test_a_backtest_simulates_the_tenors_and_a_spread():
    plan = {"backtest": {"window": 200, "refit_every": 100, "paths": 1000}, "risk.levels": 0.95}
    result = volsim.backtest(
        CONFIG, overrides={**plan, "portfolio.positions": {"UST_2Y": -1, "UST_10Y": 1}}
    )
    spread = np.diff(treasuries("UST_2Y", "UST_10Y")[:444] @ [-1, 1])
    np.testing.assert_allclose(result.daily[0].outcome[-100:], spread[-100:], atol=1e-12)
    for tests in (
        result.report.portfolio.levels[0],
        result.report.factors["UST_10Y"].levels_rise[0],
    ):
        assert tests.kupiec_p > 0.001


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ("curves.UST.tenors=[UST_3M, UST_4Y]", "there is no factor UST_4Y"),
        ("curves.UST.tenors=[UST_3M, SP500]", "SP500 gives no maturity"),
        ("curves.UST.tenors={UST_3M: 1Y, UST_2Y: 12M}", "the same maturity"),
        ("curves.UST.write=[10Y]", "there is a column UST_10Y already"),
        ("curves.UST.write=[swap_10Y]", "swap_10Y cannot be written"),
        ("curves.UST.floor=1", "not above the floor of 1"),
        ("curves.UST.model=vasicek", "cannot describe shocks"),
        ("factors.UST_2Y=gbm", "it belongs to a curve"),
        ("stress.volatility_scale={UST_2Y: 2}", "scaled as a whole"),
        ("stress.moves={factor: UST_cash, change: 1}", "move a tenor"),
    ],
)
def test_a_faulty_curve_is_refused(setting, phrase):
    with pytest.raises(volsim.InputError, match=phrase):
        volsim.calibrate(CONFIG, overrides=[setting])


def test_a_damaged_map_is_refused(tmp_path):
    content = fitted().model_dump(mode="json")
    content["curves"]["UST"]["arrays"]["reversion"][0] = -1
    (tmp_path / "fit.json").write_text(json.dumps(content))
    with pytest.raises(volsim.InputError, match=r"curves\.UST.*must be positive"):
        volsim.read_fit(tmp_path / "fit.json")


@pytest.mark.thorough
def test_thirty_years_of_treasury_curves_resemble_history():
    reference("")
    from validation import curves

    history, year_30 = curves.long_run_statistics(paths=4000)
    assert year_30.correlation >= 0.75
    assert year_30.slope == pytest.approx(history.slope, rel=0.25)
    assert year_30.butterfly == pytest.approx(history.butterfly, rel=0.25)
    assert 0.06 < year_30.inverted < 0.2
    assert year_30.deepest_inversion < 5
    assert year_30.low >= 0.12
