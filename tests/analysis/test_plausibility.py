"""Each kind of absurd scenario set trips its check, and sound or deliberately stressed ones do not."""

import csv
import io
import json

import numpy as np
import pytest

import volsim
from tests.support import INDEXES, SAMPLE, assert_same_report, column, fitted, simulated
from volsim.analysis.plausibility.expectations import Expectations
from volsim.analysis.risk.accumulator import ReportAccumulator
from volsim.analysis.risk.plan import ReportPlan
from volsim.analysis.risk.portfolio_plan import PortfolioPlan
from volsim.analysis.risk.report import report_of
from volsim.config.portfolio import Portfolio
from volsim.config.sections import Risk, Simulation
from volsim.portfolio.today import today_of_fit
from volsim.portfolio.valuation import Valuation
from volsim.render.report.document import report_document
from volsim.render.terminal import to_text
from volsim.simulation.scenarios import Scenarios

GJR, COMPONENT = "model=gjr", "model=component"
SP500 = "data.columns=SP500"
STOCKS = SAMPLE / "us_stocks.csv"


def report_on(fit, positions=None, block_paths=None, **settings):
    settings = {"seed": 1, "paths": 2000, "horizon": 250, **settings}
    scenarios = Scenarios(fit, Simulation(**settings))
    plan = None
    if positions:
        config = fit.config.model_copy(update={"portfolio": Portfolio(positions=positions)})
        plan = PortfolioPlan.of(
            Valuation(config, today_of_fit(fit, config)), scenarios.header, Risk()
        )
    totals = ReportAccumulator(ReportPlan(scenarios.header, Risk(), plan))
    for block in scenarios.blocks(1, block_paths):
        part = ReportAccumulator(totals.plan)
        part.add(block)
        totals.merge(part)
    return report_of(totals)


def failed(report):
    return {check.name for check in report.failed_checks}


def named(report, name):
    return next(check for check in report.checks if check.name == name)


def text_of(report):
    return " ".join(to_text(report_document(report), details=True).split())


def fit_to(folder, returns, *overrides, missing=0.0):
    """Fit to prices with these log returns, of which each column lacks some share of dates."""
    prices = 100 * np.exp(np.column_stack(list(returns.values())).cumsum(axis=0))
    absent = np.random.default_rng(9).random(prices.shape) < missing
    dates = np.busday_offset("2000-01-03", np.arange(len(prices)))
    cells = np.where(absent, "", prices.astype(str))
    lines = [["Date", *returns], *np.column_stack([dates.astype(str), cells])]
    (folder / "prices.csv").write_text("\n".join(map(",".join, lines)))
    return volsim.calibrate(folder / "prices.csv", overrides=overrides)


def shocks(days, seed=0):
    return 0.01 * np.random.default_rng(seed).standard_t(6, days) / 1.5**0.5


def twins(days=4000, noise=0.002):
    """Two funds on one index, whose prices differ by an error that does not accumulate."""
    index = np.diff(np.log(column(INDEXES, "SP500")))[-days:]
    errors = np.random.default_rng(1).normal(0, noise, days + 1)
    return {"A": index, "B": index + np.diff(errors)}


@pytest.mark.thorough
def test_the_values_are_those_of_a_plain_computation(tmp_path):
    fit = fit_to(tmp_path, twins(1500), "model=gbm", "dependence=ccc")
    report = report_on(fit, {"A": 1e6, "B": 5e5}, block_paths=304, horizon=40)
    sums = simulated(fit, paths=2000, horizon=40, output="changes").cumsum(axis=2)
    checks = {(check.name, check.subject): check for check in report.checks}

    def at(name, subject, values):
        check = checks[name, subject]
        return check.value, values[:, check.horizon - 1]

    value, x = at("volatility", "B", sums[1])
    assert value == pytest.approx(x.std())
    value, x = at("drift", "A", sums[0])
    assert value == pytest.approx(abs(x.mean()) / (1.96 * x.std()))
    value, x = at("collapse", "A", sums[0])
    assert value == pytest.approx(x.mean() - np.sort(x)[20])
    pnl = 1e6 * np.expm1(sums[0]) + 5e5 * np.expm1(sums[1])
    value, x = at("drift", "portfolio", pnl)
    assert value == pytest.approx(abs(x.mean()) / (1.96 * x.std()))
    value, x = at("es_concentration", "portfolio", -pnl)
    x = np.sort(x)
    assert value == pytest.approx((x[-1] - x[-21]) / x[-20:].sum())
    (pair,) = Expectations.of(Scenarios(fit, Simulation()).header, [1]).pairs
    value, x = at("pair_gap", "A and B", sums[0] - pair.ratio * sums[1])
    assert value == pytest.approx(x.std())
    assert pair.ratio == pytest.approx(1, abs=0.02)


def test_the_checks_do_not_depend_on_how_the_paths_are_divided():
    whole, parts = (
        report_on(fitted(GJR), {"SP500": 1e6, "NASDAQ": 1e6}, size, horizon=20, paths=800)
        for size in (None, 112)
    )
    assert_same_report(parts.model_dump()["checks"], whole.model_dump()["checks"])


@pytest.mark.parametrize("missing", [0, 0.03])
def test_historys_gap_is_that_of_the_full_series_even_on_different_calendars(tmp_path, missing):
    returns = {"A": shocks(5000), "B": shocks(5000) + 0.3 * shocks(5000, seed=1)}
    fit = fit_to(tmp_path, returns, "model=gbm", "dependence=independent", missing=missing)
    (pair,) = Expectations.of(Scenarios(fit, Simulation()).header, [250]).pairs
    first, second = (list(returns.values())[i] for i in (pair.first, pair.second))
    gap = (first - pair.ratio * second).cumsum()
    # Thinning, the correction of the mean and what is left of the interpolation each add some 3%.
    assert pair.historical[0] == pytest.approx((gap[250:] - gap[:-250]).std(), rel=0.12)


@pytest.mark.thorough
def test_the_demo_explodes_under_gjr_and_not_under_component():
    report = report_on(fitted(GJR), {"SP500": 6e5, "NASDAQ": 4e5}, paths=10_000)
    assert failed(report) == {"volatility", "extremes"}
    for check in report.failed_checks:
        assert check.failed_horizons == [250]
        assert check.message.endswith("set model: component")
        assert check.warning in report.warnings
    assert not failed(report_on(fitted(COMPONENT), {"SP500": 6e5, "NASDAQ": -4e5}, paths=10_000))


@pytest.mark.thorough
@pytest.mark.parametrize(("model", "explodes"), [(GJR, True), (COMPONENT, False)])
def test_importance_sampling_neither_raises_nor_hides_an_explosion(tmp_path, model, explodes):
    overrides = [model, "simulation.importance_sampling=true", "simulation.seed=1"]
    report = volsim.run(INDEXES, tmp_path, overrides=overrides, html=False, write_paths=False)
    assert report.weighted
    assert ("extremes" in failed(report)) == explodes


@pytest.mark.thorough
def test_an_exploding_fund_has_extreme_levels(tmp_path):
    variance, returns = 1e-4, []
    for z in 100 * shocks(2500, seed=3):
        returns.append(variance**0.5 * z)
        variance = 2e-6 + 0.15 * returns[-1] ** 2 + 0.85 * variance
    fit = fit_to(tmp_path, {"ETF": np.array(returns)}, GJR)
    assert "extremes" in failed(report_on(fit, paths=10_000))


@pytest.mark.thorough
def test_twins_may_not_drift_apart_though_their_daily_gap_is_matched(tmp_path):
    returns = twins()
    report = report_on(fit_to(tmp_path, returns, GJR))
    assert 250 in named(report, "pair_gap").failed_horizons
    assert 1 not in named(report, "pair_gap").failed_horizons
    assert "A and B: their gap over 250 days" in text_of(report)


@pytest.mark.thorough
@pytest.mark.parametrize("cause", ["the last 60 values are unchanged", "of recent values are"])
def test_unchanged_prices_collapse_gjr_and_not_component(tmp_path, cause):
    returns = shocks(600)
    returns[-60:] *= "last" not in cause
    if "recent" in cause:
        returns *= np.random.default_rng(1).random(600) < 0.27
    gjr, component = (
        report_on(fit_to(tmp_path, {"X": returns}, m), horizon=10) for m in (GJR, COMPONENT)
    )
    assert failed(gjr) == {"collapse"}
    assert cause in named(gjr, "collapse").message
    assert not failed(component)


def test_a_short_history_fails_on_its_horizon_and_on_a_drift_unless_that_is_given(tmp_path):
    fit = fit_to(tmp_path, {"NEW": shocks(45) - shocks(45).mean() + 0.002}, GJR)
    assert failed(report_on(fit)) >= {"horizon", "drift"}
    assert "drift" not in failed(report_on(fit, drift=0.5))
    assert not failed(report_on(fit, horizon=10)) & {"horizon"}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("data", "overrides", "name"),
    [
        (INDEXES, ("model=kallsen_taqqu", SP500), "drift"),
        (STOCKS, ("model=garch_diffusion", "data.columns=MSFT"), "extremes"),
        (INDEXES, ("model=gbm", "dependence=dcc"), "correlation_memory"),
        (INDEXES, ("model=gbm", "dependence=independent"), "correlation"),
        (INDEXES, ("model={name: gbm, fixed: {sigma: 0.04}}", SP500), "volatility"),
    ],
)
def test_a_misfit_trips_its_check(data, overrides, name):
    assert name in failed(report_on(fitted(*overrides, data=data), paths=10_000))


def test_a_random_walk_is_too_wide_for_a_series_that_reverts(tmp_path):
    level = [0.0]
    for shock in shocks(3000):
        level.append(0.9 * level[-1] + shock)
    walk, reverting = (
        report_on(fit_to(tmp_path, {"VIX": np.diff(level)}, f"model={model}"))
        for model in ("gbm", "exp_vasicek")
    )
    assert named(walk, "volatility").message.endswith("set model: exp_vasicek")
    assert not failed(reverting)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "setting",
    [
        "stress.volatility_scale=3",
        "stress.volatility_scale=0.3",
        "stress.volatility_scale={SP500: 3}",
        "stress.date=2008-10-15",
        "stress.correlation=0",
        "assumptions={volatility: {SP500: 0.5, NASDAQ: 0.08}, drift: {SP500: {1: 0.5, 2: 0}}}",
        "assumptions.correlation={SP500: {NASDAQ: 0}}",
        "stress.moves={factor: SP500, simple_return: -0.25}",
        "model={name: historical, period: lehman}",
    ],
)
def test_a_stress_that_was_asked_for_is_plausible(setting):
    report = report_on(fitted(COMPONENT, setting), {"SP500": 6e5, "NASDAQ": 4e5})
    assert report.checks
    assert not report.failed_checks


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "exists"),
    [
        ("gjr", False),
        ("{name: gbm, innovations: t}", False),
        ("component", True),
        ("gbm", True),
        ("historical", True),
        ("bekk", True),
    ],
)
def test_a_short_price_has_an_es_only_under_thin_or_bounded_tails(model, exists):
    report = report_on(fitted(f"model={model}"), {"SP500": -1e6, "NASDAQ": 1e5}, horizon=10)
    assert named(report, "es_exists").passed == report.portfolio_has_es == exists
    assert (f"{report.portfolio.risk[0].es:,.0f}" in text_of(report)) == exists
    assert ("ES contributions" in text_of(report)) == exists


@pytest.mark.thorough
def test_a_factor_without_history_has_only_its_es_checked():
    fit = volsim.calibrate(
        {
            "data": {"path": INDEXES, "window": 1000},
            "model": "component",
            "factors": {"PE": "gbm"},
            "assumptions": {"start": {"PE": 100}, "drift": {"PE": 0.09}, "volatility": {"PE": 3}},
        }
    )
    report = report_on(fit, {"PE": -1e6, "SP500": 1e6})
    assert failed(report) == {"es_concentration"}
    assert named(report, "correlation").factors == ["SP500", "NASDAQ"]
    assert "PE" not in {check.subject for check in report.checks}


@pytest.mark.thorough
def test_an_es_that_rests_on_a_few_paths_is_flagged():
    fit = fitted("model={name: gbm, fixed: {sigma: 3}}", SP500)
    assert named(report_on(fit, {"SP500": -1e6}), "es_concentration").failed_horizons == [250]


@pytest.mark.thorough
def test_failures_of_one_kind_share_a_line_beside_the_figures_that_they_undermine(tmp_path):
    returns = {f"F{i}": shocks(60, seed=i) for i in range(20)}
    fit = fit_to(tmp_path, returns, "model=gbm", "dependence=independent")
    report = report_on(fit, horizon=30, drift=0)
    assert sum(check.name == "horizon" for check in report.failed_checks) == 20
    assert text_of(report).count("cannot vouch") == 1
    assert "and 14 more" in text_of(report)
    rows = [line.split() for line in to_text(report_document(report), details=True).splitlines()]
    first_rows = [row for row in rows if "95%" in row[2:4] and row.count("to") == 2]
    assert [row[-1].startswith("[") for row in first_rows] == [False, False, True] * 20


@pytest.mark.thorough
def test_fail_on_implausible_exits_with_4_once_everything_is_written(cli, tmp_path):
    short = "--set", "portfolio.positions={SP500: -1000000}"
    words = "run", INDEXES, "--set", SP500, "--paths", 1000, "--horizon", 10, "--seed", 1
    assert cli(*words, "--fail-on", "implausible").code == 0
    assert cli(*words, *short, "-o", "first").code == 0
    outcome = cli(*words, *short, "--fail-on", "implausible")
    assert outcome.code == 4
    assert "implausible: es_exists (portfolio)" in outcome.err
    es = json.loads((tmp_path / "out/report.json").read_text())["portfolio"]["risk"][1]["es"]
    for shown in (outcome.out, (tmp_path / "out/report.html").read_text()):
        assert "the ES does not exist" in shown
        assert f"{es:,.0f}" not in shown

    outcome = cli("report", "out/paths.parquet", "--format", "csv", "--fail-on", "implausible")
    rows = list(csv.DictReader(io.StringIO(outcome.out)))
    assert outcome.code == 4
    assert [row["statistic"] for row in rows if row["reason"].startswith("failed")] == ["es_exists"]
    assert {row["reason"] for row in rows if row["value"] == str(es)} == {"the ES does not exist"}
    unchecked = cli(
        "report", "out/paths.parquet", "--set", "risk.horizons=99", "--fail-on", "implausible"
    )
    assert (unchecked.code, "cannot be checked" in unchecked.err) == (4, True)


def test_a_correlation_that_no_news_moves_has_no_memory_to_doubt():
    fit = fitted("data.window=500", "dependence={name: dcc, fixed: {a: 0, b: 0.999999}}")
    assert "correlation_memory" not in {check.name for check in report_on(fit, horizon=2).checks}
