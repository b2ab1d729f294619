"""Percentiles, criteria, curves and assumptions in the report, against the scenario file itself."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volsim
from tests.support import INDEXES, ROOT, SAMPLE, fitted, reference
from volsim.analysis.risk import percentiles
from volsim.api import _run
from volsim.render.report.doubts import Doubts
from volsim.simulation import scenarios

TREASURY = SAMPLE / "us_treasury_monthly.csv"
TENORS = ["UST_3M", "UST_2Y", "UST_10Y", "UST_30Y"]
GBM = "model=gbm", "dependence=ccc"
MONTHLY = *GBM, "data.resample=monthly"
MEDIAN = "criteria={factor: SP500, horizon: 1w, percentile: 50, at_least: 0.9}"


def curve_fit(*overrides, data=TREASURY):
    curve = f"curves.UST={{tenors: {TENORS}, write: [cash, bond_10Y]}}"
    return fitted(f"data.columns={TENORS}", curve, "dependence=ccc", *overrides, data=data)


def at_step(path, step):
    return pd.read_parquet(path).query(f"step == {step}")


def tabled(report, name, horizon):
    return {q.percentile: q.value for q in report.factors[name].quantiles if q.horizon == horizon}


@pytest.mark.parametrize("output", ["levels", "changes", "returns", "cumulative_returns"])
def test_percentiles_are_those_of_the_file_and_agree_with_the_var(tmp_path, output):
    fit, size = fitted(*GBM), {"paths": 1001, "horizon": 10, "seed": 1}
    volsim.simulate(fit, tmp_path / "levels", **size)
    volsim.simulate(fit, tmp_path / "p", **size, overrides={"simulation.output": output})
    report = volsim.report(tmp_path / "p", overrides={"risk.levels": 0.99})
    wealth, table = at_step(tmp_path / "levels", 10).SP500 / 2506.85, tabled(report, "SP500", 10)
    assert list(table) == [0.5, 1, 2.5, 5, 10, 25, 50, 75, 90, 95, 97.5, 99, 99.5]
    expected = np.percentile(wealth, list(table), method="inverted_cdf")
    np.testing.assert_allclose(list(table.values()), expected, rtol=1e-6)
    assert 1 - table[1] == pytest.approx(report.factors["SP500"].risk[-1].var, rel=1e-12)
    assert (report.quantile_paths, report.assumptions, report.criteria) == (1001, None, [])


def test_a_percentile_needs_a_path_beyond_it():
    values = percentiles.quantiles(np.arange(100.0), [0.5, 1, 55, 99, 99.5])
    np.testing.assert_array_equal(values, [np.nan, 1, 54, 98, np.nan])


@pytest.mark.thorough
def test_a_huge_run_tables_its_first_paths_and_judges_all(cli, monkeypatch):
    monkeypatch.setattr(percentiles, "_MOST_VALUES", 2 * 3 * 1201)
    monkeypatch.setattr(percentiles, "_SORTED_AT_ONCE", 5000)
    monkeypatch.setattr(scenarios, "_BLOCK_VALUES", 2**12)
    fit, size = fitted(*GBM, MEDIAN), {"paths": 3001, "horizon": 10, "seed": 1}
    volsim.simulate(fit, "p", **size)
    for shard in ("1/3", "2/3", "3/3"):
        volsim.simulate(fit, "parts", **size, shard=shard)
    report, wealth = volsim.report("p", threads=1), at_step("p", 5).SP500 / 2506.85
    assert tabled(report, "SP500", 5)[50] == pytest.approx(wealth[:1201].median())
    assert report.criteria[0].value == pytest.approx(wealth.median())
    sharded = volsim.report("parts", threads=2)
    assert sharded.criteria == report.criteria
    assert sharded.factors["NASDAQ"].quantiles == report.factors["NASDAQ"].quantiles
    assert "first 1,201 of 3,001 paths" in cli("report", "p").out


@pytest.mark.thorough
def test_the_academys_points_are_judged_as_the_lognormal_formula_says(cli):
    views = "assumptions={drift: 0.0875, volatility: {SP500: 0.15}}"
    settings = [views, "criteria={factor: SP500, standard: academy_2005}", "risk.horizons=1y"]
    volsim.simulate(fitted(*MONTHLY), "p", paths=4000, horizon=240, seed=1, overrides=settings)
    report = volsim.report("p")
    assert len(report.criteria) == 22
    assert {q.horizon for q in report.factors["NASDAQ"].quantiles} == {12, 60, 120, 240}
    for point in report.criteria:
        years, share = point.horizon / 12, point.percentile / 100
        wealth = stats.lognorm(0.15 * years**0.5, scale=np.exp((0.0875 - 0.15**2 / 2) * years))
        error = (share * (1 - share) / 4000) ** 0.5
        assert wealth.cdf(point.value) == pytest.approx(share, abs=4 * error)
        assert np.ptp(wealth.cdf(point.interval)) == pytest.approx(3.92 * error, rel=0.6)
        wide = point.value <= point.at_most if share < 0.5 else point.value >= point.at_least
        assert point.passed == wide
    assert 0 < len(report.failed_criteria) < 22
    outcome = cli("report", "p", "--details")
    assert (outcome.code, outcome.out.count("FAILED")) == (4, len(report.failed_criteria))
    assert "criteria are not met" in outcome.err
    assert "Correlation" in outcome.out
    assert "the base case" in outcome.out
    assert "stress" not in outcome.out.lower()
    rows = list(csv.DictReader(io.StringIO(cli("report", "p", "--format", "csv").out)))
    values = [float(row["value"]) for row in rows if row["section"] == "criterion"]
    assert values == [point.value for point in report.criteria]
    assert [row["value"] for row in rows if row["section"] == "assumption"] == ["0.0875", "0.15"]
    assert cli("report", "p", "--set", "criteria=[]").code == 0


@pytest.mark.parametrize(
    ("criterion", "setting", "phrase"),
    [
        ("standard: academy_2005", "seed=1", "needs step 5,040"),
        ("horizon: 5, percentile: 99.9, at_most: 2", "paths=999", "needs 1,000 paths"),
        ("horizon: 5, percentile: 5, at_most: 2", "steps=[1, 10]", "add it to simulation.steps"),
        ("horizon: 5, percentile: 5, at_least: -0.2", "seed=1", "ratio to today's price"),
        ("horizon: 5, percentile: 5", "seed=1", "`at_least` or `at_most`"),
    ],
)
def test_run_refuses_a_criterion_before_fitting(cli, monkeypatch, criterion, setting, phrase):
    monkeypatch.setattr(_run, "fit_history", pytest.fail)
    given = "--set", f"criteria={{factor: SP500, {criterion}}}", "--set", f"simulation.{setting}"
    cli("run", INDEXES, *given).refused("criteria", phrase)
    assert not Path("out").exists()


@pytest.mark.thorough
def test_report_refuses_a_criterion_that_does_not_fit_the_file(cli):
    volsim.simulate(curve_fit(), "p", paths=100, horizon=12, seed=1)
    for criterion, phrase in {
        "factor: UST_2Y, standard: academy_2005": "is a level",
        "factor: UST_2, standard: academy_2005": "did you mean UST_2Y",
        "factor: UST_2Y, horizon: 2y, percentile: 50, at_most: 9": "needs step 24",
    }.items():
        cli("report", "p", "--set", f"criteria={{{criterion}}}").refused(phrase)


@pytest.mark.thorough
def test_a_curves_figures_are_those_of_the_file_and_of_the_data(cli, monkeypatch):
    monkeypatch.setattr(scenarios, "_BLOCK_VALUES", 2**16)
    volsim.simulate(curve_fit(), "p", paths=1001, horizon=60, seed=1)
    curve = volsim.report("p", html="page.html").curves["UST"]
    last, history = at_step("p", 60)[TENORS], pd.read_csv(TREASURY)[TENORS]
    for shape, yields in ((curve.simulated[-1], last), (curve.historical, history)):
        slope = yields.UST_10Y - yields.UST_3M
        expected = slope.mean(), slope.std(ddof=0), slope.min(), (slope < 0).mean()
        actual = shape.slope_mean, shape.slope_std, shape.lowest_slope, shape.inverted_share
        assert actual == pytest.approx(expected)
        assert shape.lowest_yield == yields.min(axis=None)
    (median,) = (row for row in curve.fan if (row.horizon, row.percentile) == (60, 50))
    assert median.yields == last.median().tolist()
    assert "After 5 years" in Path("page.html").read_text()
    assert "curve_historical,UST,inverted_share" in cli("report", "p", "--format", "csv").out
    assert "UST_2Y fall" not in cli("report", "p").out
    assert "UST_2Y fall" in cli("report", "p", "--details").out
    assert "UST_2Y fall" in cli("report", "p", "--set", "portfolio.positions={UST_2Y: 1}").out


@pytest.mark.thorough
def test_a_curves_long_run_needs_a_long_history_or_a_stated_view(tmp_path):
    size = {"paths": 1000, "horizon": 360, "seed": 1}
    volsim.simulate(curve_fit("portfolio.positions={UST_bond_10Y: 1}"), tmp_path / "p", **size)
    report = volsim.report(tmp_path / "p")
    (failure,) = report.failed_checks
    assert (failure.name, failure.subject, failure.failed_horizons) == ("horizon", "UST", [360])
    assert Doubts(report).on_portfolio == Doubts(report).on_factor["UST_cash"] == [failure]
    view = "curves.UST.long_run={10Y: 4}", "curves.UST.half_life=10"
    volsim.simulate(curve_fit(*view), tmp_path / "p", **size)
    assert not volsim.report(tmp_path / "p").failed_checks


@pytest.mark.thorough
def test_the_daily_treasury_curve_raises_no_alarm(tmp_path):
    fit = curve_fit(data=reference("ust_par_curve_daily.csv"))
    volsim.simulate(fit, tmp_path / "p", paths=2000, horizon=252, seed=1)
    assert [w for w in volsim.report(tmp_path / "p").warnings if "a gap of" not in w] == []


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_the_thirty_year_example_meets_its_criteria_with_room(tmp_path, seed):
    fit = fitted(data=ROOT / "configs" / "thirty_years.yaml")
    steps = {"simulation.steps": ["1y", "5y", "10y", "20y", "30y"]}
    volsim.simulate(fit, tmp_path / "p", seed=seed, overrides=steps)
    report = volsim.report(tmp_path / "p")
    assert (len(report.criteria), report.failed_criteria, report.failed_checks) == (25, [], [])
    assert not any(criterion.is_marginal for criterion in report.criteria)
