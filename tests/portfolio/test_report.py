"""A portfolio from its file to the report, on the sample data."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volsim
from tests.portfolio.support import SAMPLE_CONFIG, sample_fit
from tests.support import INDEXES, assert_same_report, fitted
from volsim.analysis.risk import portfolio as measuring
from volsim.analysis.risk import portfolio_plan
from volsim.core.errors import InputError

HEADER = "id,desk,type,factor,quantity,currency,strike,maturity,coupon,volatility\n"
BOOK = f"""{HEADER}index,equities,asset,SP500,300,USD,,,,
index,equities,asset,SP500,100,USD,,,,
put,equities,put,NASDAQ,-50,USD,6500,3M,,25%
note,rates,bond,UST,2000000,,,2026-02-15,3,
swap,rates,swap,UST,-1000000,,,2024-03-20,2.7,
hedge,treasury,fx_forward,EUR/USD,1000000,,1.15,4M,,
"""


@pytest.fixture
def paths(cli):
    """The simulated levels, by step. The book is in book.csv, and the paths are in p."""
    Path("book.csv").write_text(BOOK)
    volsim.simulate(sample_fit(), "p")
    return dict(list(pd.read_parquet("p").set_index("path").groupby("step")))


@pytest.mark.parametrize(
    ("name", "read"), [("pnl.csv", pd.read_csv), ("pnl.parquet", pd.read_parquet)]
)
def test_every_figure_follows_from_the_written_pnl(cli, paths, name, read):
    words = "report", "p", "--portfolio", "book.csv", "--pnl", name, "--format", "json"
    portfolio, table = cli(*words).json["portfolio"], read(name)
    desks = portfolio["groups"]["desk"]
    assert len(table) == 4000
    assert table.filter(like="desk=").sum(axis=1).to_numpy() == pytest.approx(table.pnl, abs=1e-7)
    for index, figure in enumerate(portfolio["risk"]):
        losses, tail = -table[table.step == figure["horizon"]], round(2000 * (1 - figure["level"]))
        worst = losses.nlargest(tail + 1, "pnl")
        assert (figure["var"], figure["es"]) == pytest.approx(
            (worst.pnl.iloc[-1], worst.pnl[:-1].mean()), 1e-12
        )
        for desk, part in desks.items():
            alone, risk = losses[f"desk={desk}"].nlargest(tail + 1), part["risk"][index]
            expected = alone.iloc[-1], alone[:-1].mean(), worst[f"desk={desk}"][:-1].mean()
            assert (risk["var"], risk["es"], risk["es_contribution"]) == pytest.approx(
                expected, 1e-9
            )
        for parts in (desks, portfolio["by_position"]):
            shares = [part["risk"][index]["es_contribution"] for part in parts.values()]
            assert sum(shares) == pytest.approx(figure["es"], 1e-11)
            if (figure["horizon"], figure["level"]) == (1, 0.975):
                assert shares == sorted(shares, reverse=True)
        benefit = sum(part["risk"][index]["es"] for part in desks.values()) - figure["es"]
        assert portfolio["diversification"]["desk"][index]["es"] == pytest.approx(benefit)
    assert set(portfolio["by_position"]) == {"index", "put", "note", "swap", "hedge"}


def test_the_return_and_the_tracking_error_are_those_of_pandas(paths):
    Path("w.csv").write_text("factor,weight,currency\nSP500,70%,USD\nNASDAQ,0,USD")
    settings = {"portfolio.benchmark": {"NASDAQ": 1}, "portfolio.value": 5e6}
    result = volsim.report("p", portfolio="w.csv", overrides=settings).portfolio.returns[-1]
    growth = paths[6] / pd.Series({name: f.last for name, f in sample_fit().factors.items()})
    held = 0.7 * (growth.SP500 / growth.USD - 1)
    active = held - (growth.NASDAQ / growth.USD - 1)
    assert (result.mean, result.mean_pnl) == pytest.approx((held.mean(), 5e6 * held.mean()))
    assert (result.volatility, result.upside) == pytest.approx(
        (held.std(ddof=0), held.nlargest(101).min())
    )
    assert (result.active_return, result.tracking_error) == pytest.approx(
        (active.mean(), active.std(ddof=0))
    )


def test_rebalanced_contributions_add_up_and_the_benchmark_is_rebalanced_alike(paths):
    Path("w.csv").write_text("factor,weight\nSP500,0.5\nNASDAQ,0.5")
    settings = ["portfolio.rebalance=2", "portfolio.benchmark={SP500: 0.5, NASDAQ: 0.5}"]
    portfolio = volsim.report("p", portfolio="w.csv", overrides=settings).portfolio
    assert portfolio.returns[-1].tracking_error < 1e-14
    assert all(sum(f.es_contributions.values()) == pytest.approx(f.es) for f in portfolio.risk)


def test_a_limit_may_name_a_group(cli, paths):
    def report(group, most):
        limits = f"risk.limits=[{{group: {group}, var: {most}, level: 0.99, horizon: 1}}]"
        return cli("report", "p", "--portfolio", "book.csv", "--set", limits, "--format", "json")

    result = report("{desk: rates}", 1e9).json
    var = result["portfolio"]["groups"]["desk"]["rates"]["risk"][2]["var"]
    assert (result["limits"][0]["value"], result["limits"][0]["group"]) == (var, {"desk": "rates"})
    breached = report("rates", 0.99 * var)
    assert (breached.code, "desk rates 99% VaR" in breached.err) == (4, True)
    report("credit", 1).refused("there is no group credit", "desk: rates")


def test_threads_shards_and_the_size_of_a_block_change_nothing(cli, paths, monkeypatch):
    def report(source, threads):
        result = volsim.report(source, portfolio="book.csv", threads=threads, pnl="pnl.csv")
        return result.portfolio.model_dump(), Path("pnl.csv").read_text()

    expected, pnl = report("p", 1)
    volsim.write_fit(sample_fit(), "fit.json")
    for shard in ("1/3", "2/3", "3/3"):
        assert cli("simulate", "fit.json", "--shard", shard, "-o", "parts").code == 0
    for module in (measuring, portfolio_plan):
        monkeypatch.setattr(module, "VALUES_AT_ONCE", 5000)
    for source, threads in (("p", 1), ("parts", 2)):
        actual, actual_pnl = report(source, threads)
        assert_same_report(actual, expected)
        assert actual_pnl == pnl


def test_a_users_function_gives_the_report_of_the_instrument_that_it_imitates(paths):
    def call(position, market):
        left, spot = 1 - market.time, market.level(position.factor)
        strike, deviation = position.strike * market.discount("USD", left), 0.2 * left**0.5
        d1 = np.log(spot / strike) / deviation + deviation / 2
        return spot * stats.norm.cdf(d1) - strike * stats.norm.cdf(d1 - deviation)

    figures = []
    for name in ("call", "mine"):
        Path("o.csv").write_text(f"{HEADER}a,b,{name},SP500,10,USD,2500,1Y,,0.2")
        risk = volsim.report("p", portfolio="o.csv", instruments={"mine": call}).portfolio.risk
        figures.append([x for f in risk for x in (f.var, f.es, f.es_contributions["a"])])
    assert figures[1] == pytest.approx(figures[0], 1e-10)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("asset,SP50,1,,,,,", "did you mean SP500?"),
        ("asset,,1,,,,,", "needs a factor"),
        ("asset,UST_1Y,1,,,,,", "is a level and not a price"),
        ("asset,SP500,1,JPY,,,,", "no exchange rate from JPY to EUR"),
        ("asset,SP500,1,,2500,,,", "has no strike"),
        ("asset,SP500,,,,,,", "exactly one of quantity, value and weight"),
        ("swaption,UST,1,,,,,", "there is no type swaption"),
        ("bond,UST,1,,,2018-12-31,3,", "it matures on 2018-12-31"),
        ("bond,UST,1,,,5Y,,", "needs a coupon"),
        ("bond,BUND,1,,,5Y,3,", "there is no curve BUND"),
        ("bond,UST,1,EUR,,5Y,3,", "the curve UST is in USD"),
        ("put,SP500,1,,2500,3M,,", "needs a volatility"),
        ("put,SP500,1,,2500,3M,,20", "write 20% as 0.2"),
        ("put,SP500,1,,2500,3M,,VIX", "there is no factor VIX"),
        ("put,SP500,1,,2500,3M,,NASDAQ", "it must be in percent"),
        ("fx_forward,SP500,1,,1.1,3M,,", "is not an exchange rate"),
        ("fx_forward,GBP/USD,1,,1.1,3M,,", "no exchange rate from GBP to USD"),
    ],
)
def test_a_position_that_cannot_be_valued_is_refused_with_its_line(cli, paths, row, message):
    Path("book.csv").write_text(f"{BOOK}x,y,{row}")
    cli("report", "p", "--portfolio", "book.csv").refused("book.csv, line 8", message)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("rebalance=2", "line 4: a put ages"),
        ("group_by=[book]", "no position has a book"),
        ("currency=null", "portfolio.currency: there are several"),
        ("fx={EUR/USD: UST_1Y}", "an exchange rate must be a price"),
        ("benchmark={DAX: 1}", "portfolio.benchmark.DAX: there is no factor"),
        ("holdings=[{factor: SP500, weight: 1}, {type: cash, value: 1}]", "portfolio.value, which is not set"),
        ("holdings=[{type: swap, factor: UST, maturity: 5Y, coupon: 3, value: 1}]", "give its quantity"),
    ],
)  # fmt: skip
def test_unsound_settings_are_refused(cli, paths, setting, message):
    cli("report", "p", "--portfolio", "book.csv", "--set", f"portfolio.{setting}").refused(message)


def test_paths_without_the_step_of_an_expiry_are_refused(cli, paths):
    volsim.simulate(sample_fit(), "few", overrides=["simulation.steps=[1, 6]"])
    cli("report", "few", "--portfolio", "book.csv").refused("needs the market at step 3")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("{factor: A, quantity: 1}", "units and strikes"),
        ("{factor: A, value: 1, currency: USD}", "converted"),
    ],
)
def test_a_series_of_returns_gives_no_price_and_no_exchange_rate(cli, row, message):
    returns = pd.read_csv(INDEXES, index_col=0).pct_change()[-300:].set_axis(["A", "B"], axis=1)
    returns.to_csv("r.csv")
    portfolio = f"portfolio={{holdings: [{row}], currency: EUR, fx: {{EUR/USD: B}}}}"
    with pytest.raises(InputError, match=message):
        volsim.run("r.csv", "out", overrides=["data.kind=simple_returns", portfolio])


def test_calibrate_warns_of_a_portfolio_that_cannot_be_valued(cli):
    rows = "portfolio.holdings=[{factor: DAX, quantity: 1}]"
    done = cli("calibrate", INDEXES, "--set", "model=gbm", "--set", "dependence=ccc", "--set", rows)
    assert done.json["converged"]
    assert (
        "cannot be valued as it stands: portfolio.holdings[0]: there is no factor DAX" in done.err
    )


@pytest.mark.thorough
def test_the_example_carries_its_positions_into_the_fit_and_the_scenarios(cli):
    cli("init", "--example", "two_desks", "demo")
    assert cli("run", "demo/two_desks.yaml", "--paths", 500, "-o", "out").code == 0
    shutil.rmtree("demo")
    expected = json.loads(Path("out/report.json").read_text())["portfolio"]
    assert list(expected["groups"]["desk"]) == ["equities", "rates"]
    cli("simulate", "out/fit.json", "--paths", 500, "-o", "again")
    for scenarios in ("out/paths.parquet", "again"):
        assert cli("report", scenarios, "--format", "json").json["portfolio"] == expected


@pytest.mark.thorough
def test_an_implied_volatility_without_history_is_simulated_and_adds_to_the_risk(cli):
    put = {"type": "put", "factor": "SP500", "strike": 2400, "maturity": "1Y", "quantity": -100}
    config = SAMPLE_CONFIG | {
        "factors": {"VIX": {"name": "exp_vasicek", "long_run_level": 20, "fixed": {"speed": 2, "sigma": 0.8}}},
        "assumptions": {"start": {"VIX": 20}, "correlation": {"SP500": {"VIX": -0.3}, "NASDAQ": {"VIX": -0.3}}},
        "portfolio": {"holdings": [put | {"volatility": v, "id": v} for v in ("VIX", "20%")]},
    }  # fmt: skip
    moving, constant = map(
        volsim.run(config, "out", html=False).portfolio.by_position.get, ("VIX", "20%")
    )
    assert moving.value == pytest.approx(constant.value)
    assert moving.risk[0].es > constant.risk[0].es


def test_a_book_that_is_worth_less_than_nothing_shows_its_gain_in_money(cli, paths):
    Path("o.csv").write_text(f"{HEADER}a,b,put,SP500,-1000,USD,2400,1Y,,20%")
    portfolio, shown = (
        volsim.report("p", portfolio="o.csv").portfolio,
        cli("report", "p", "--portfolio", "o.csv", "--details").out,
    )
    assert (
        f"Portfolio gain  up to each horizon, on a value of {portfolio.value:,.0f} in EUR" in shown
    )
    assert f"{portfolio.returns[0].pnl_volatility:,.0f}" in shown


@pytest.mark.parametrize("pence", ["GBp", "GBX", "gbx"])
def test_a_price_in_pence_is_a_hundredth_of_one_in_pounds(pence, tmp_path):
    volsim.simulate(fitted("model=gbm"), tmp_path / "p", paths=100, horizon=1, seed=1)
    risks = []
    for quantity, currency in ((500, pence), (5, "GBP")):
        (tmp_path / "held.csv").write_text(f"factor,quantity,currency\nSP500,{quantity},{currency}")
        overrides = {"portfolio.currency": "GBP"}
        held = volsim.report(
            tmp_path / "p", portfolio=tmp_path / "held.csv", overrides=overrides
        ).portfolio
        risks.append([held.value, held.risk[0].var])
    assert risks[0] == pytest.approx(risks[1], rel=1e-12)


def test_a_desk_of_one_position_can_have_a_limit_and_the_percentiles_are_the_pnls(tmp_path):
    volsim.simulate(fitted("model=gbm"), tmp_path / "p", paths=201, horizon=3, seed=1)
    (tmp_path / "held.csv").write_text("factor,value,desk\nSP500,100,a\nNASDAQ,-30,b")
    limits = {"risk.limits": [{"group": "b", "level": 0.95, "horizon": 1, "var": 1e-6}]}
    files = {"portfolio": tmp_path / "held.csv", "pnl": tmp_path / "pnl.parquet"}
    report = volsim.report(tmp_path / "p", overrides=limits, **files)
    assert report.limits[0].breached
    pnl = pd.read_parquet(files["pnl"]).query("step == 3").pnl
    percentiles = {q.percentile: q.value for q in report.portfolio.quantiles if q.horizon == 3}
    assert [percentiles[p] for p in (5, 50, 95)] == np.sort(pnl)[[10, 100, 190]].tolist()
