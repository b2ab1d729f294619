import csv
import io
import itertools
import json

import pandas as pd
import pytest

import volsim
from tests.support import INDEXES, ROOT, SAMPLE

PRICES = pd.read_csv(INDEXES, index_col="date", parse_dates=True)[-700:]
CONFIG = {
    "model": {"name": "garch", "innovations": "normal"},
    "dependence": {"name": "ccc", "copula": "gaussian"},
    "simulation": {"paths": 1000, "horizon": 5, "seed": 1},
    "portfolio": {"holdings": [{"factor": "SP500", "quantity": 100}]},
}


@pytest.fixture
def run(tmp_path):
    """Make a run, and return its folder."""
    numbers = itertools.count()

    def make(*overrides, config=CONFIG, data=PRICES, reuse=None, **options):
        folder = tmp_path / f"run{next(numbers)}"
        options |= {"html": False, "write_paths": False, "threads": 1, "overrides": overrides}
        volsim.run(config, folder, data=data, reuse=reuse and reuse / "fit.json", **options)
        return folder

    return make


def reported(folder, change):
    figures = json.loads((folder / "report.json").read_text())["portfolio"]["risk"]
    return next(
        f[change.measure]
        for f in figures
        if (f["horizon"], f["level"]) == (change.horizon, change.level)
    )


def explained(old, new, *causes, **options):
    """Explain two runs, and check that just these causes make up the difference of the reports."""
    result = volsim.explain(old, new, threads=1, **options)
    for change in result.changes:
        assert (change.old, change.new) == (reported(old, change), reported(new, change))
        assert sum(change.parts.values()) == pytest.approx(
            change.new - change.old, abs=1e-12 * change.old
        )
    large = {c for x in result.changes for c, part in x.parts.items() if abs(part) > 1e-9 * x.old}
    assert large == {*causes}
    return result


def test_identical_runs_give_exact_zeros(run):
    result = explained(run(), run())
    assert {part for change in result.changes for part in change.parts.values()} == {0.0}
    assert (result.warnings, result.settings) == ([], {})
    assert "nothing changed" in volsim.to_html(result)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("portfolio.positions.NASDAQ=1e5", "positions"),
        ("model.fixed={alpha: 0.05}", "model"),
        ("model=gbm", "model"),
        ("simulation.seed=null", "simulation"),
        ("simulation.paths=2000", "simulation"),
        ("stress.volatility_scale=2", "assumptions"),
        ("stress.date=2018-02-09", "assumptions"),
        ("simulation.drift=0.5", "assumptions"),
    ],
)
def test_one_change_lands_in_its_own_part(run, override, cause):
    result = explained(run(), run(override), cause)
    assert result.model_change == ("parameters" if cause == "model" else "state")
    assert bool(result.settings) == (cause in ("simulation", "assumptions"))


def test_higher_prices_raise_the_risk_of_shares_in_proportion(run):
    old = run()
    for change in explained(old, run(data=1.25 * PRICES, reuse=old), "market").changes:
        assert change.parts["market"] == pytest.approx(0.25 * change.old)


def test_a_mean_reverting_factor_starts_from_its_new_level(run):
    rates = pd.read_csv(SAMPLE / "us_treasury_monthly.csv", index_col=0, parse_dates=True)[
        ["UST_10Y"]
    ]
    config = {**CONFIG, "model": "vasicek", "portfolio": {"positions": {"UST_10Y": -1e4}}}
    old = run(config=config, data=rates[:-30])
    explained(old, run(config=config, data=rates, reuse=old), "market")


@pytest.mark.thorough
def test_the_parts_of_a_day_are_the_differences_of_runs_made_in_between(run):
    more = "portfolio.holdings=[{factor: SP500, quantity: 150}]"
    old = run(data=PRICES[:-5])
    resized, new = run(more, data=PRICES[:-5], reuse=old), run(more, reuse=old)
    moved = run(more, data=PRICES[:-5] * (PRICES.iloc[-1] / PRICES.iloc[-6]), reuse=old)
    result = explained(old, new, "positions", "market", "model")
    assert (result.model_change, result.positions.changed) == ("state", ["SP500"])
    for change in result.changes:
        figures = [reported(folder, change) for folder in (old, resized, moved, new)]
        expected = [after - before for before, after in itertools.pairwise(figures)]
        assert list(change.parts.values())[:3] == pytest.approx(expected)
    assert volsim.explain(old, run()).model_change == "state and parameters"


def test_a_matured_trade_leaves_and_a_new_factor_joins(run):
    put = "{type: put, factor: SP500, quantity: 50, strike: 2500, maturity: 2018-12-27, volatility: 0.2}"
    old = run(
        f"portfolio.holdings=[{{factor: SP500, quantity: 100}}, {put}]", data=PRICES[["SP500"]][:-5]
    )
    result = explained(old, run("portfolio.positions.NASDAQ=1e5"), "positions", "market", "model")
    assert (result.positions.added, len(result.positions.removed)) == (["NASDAQ"], 1)
    assert "cannot value NASDAQ" in result.warnings[0]
    assert "cannot share random numbers" in result.warnings[1]
    with pytest.raises(volsim.InputError, match="nothing in common"):
        volsim.explain(old, run("portfolio={positions: {NASDAQ: 1}}"))


def test_files_of_rounded_changes_at_some_steps_are_reproduced(run):
    form = "simulation.output=changes", "simulation.precision=float32", "simulation.steps=[2, 5]"
    explained(run(*form), run(*form, "portfolio.positions.NASDAQ=1e5"), "positions")


def test_a_report_that_cannot_be_reproduced_is_not_hidden(run):
    config = {**CONFIG, "portfolio": {"holdings": [{"type": "note", "quantity": 1}]}}
    single, double = ({"note": lambda _, market, n=n: n * market.level("SP500")} for n in (1, 2))
    old, new = (run(config=config, instruments=pricing) for pricing in (single, double))
    assert (
        "does not reproduce" in explained(old, new, "unexplained", instruments=single).warnings[0]
    )


@pytest.mark.parametrize(
    ("override", "phrase"),
    [
        ("portfolio=null", "has no portfolio"),
        ("portfolio.currency=EUR", "same portfolio.currency"),
        ("risk.levels=0.9", "no VaR at the same horizon and level"),
        ("data.periods_per_year=365", "one frequency"),
    ],
)
def test_runs_that_measure_different_things_are_refused(run, cli, override, phrase):
    cli("explain", run("portfolio.currency=USD"), run(override)).refused(phrase)


def test_a_folder_must_hold_one_whole_run(run, cli):
    old, new = run(), run(data=PRICES[:-1])
    cli("explain", old, "nowhere").refused("there is no nowhere")
    cli("explain", old, new, "-o", new / "report.json").refused("would overwrite")
    (new / "report.json").write_text((old / "report.json").read_text())
    cli("explain", old, new).refused("is not the report of")
    (new / "report.json").write_text("{")
    cli("explain", old, new).refused("cut short")


@pytest.mark.thorough
def test_the_daily_routine_of_the_example_in_each_format(run, cli):
    desks = {"config": ROOT / "configs" / "two_desks.yaml", "data": None}
    old = run("simulation.paths=1000", "data.end=2018-11-30", **desks)
    new = run("simulation.paths=1000", "portfolio.positions.USD=1e6", reuse=old, **desks)
    change = explained(old, new, "positions", "market", "model").changes[-1]
    assert cli("explain", old, new, "--format", "json").json["changes"][-1] == change.model_dump()
    *_, row = csv.DictReader(io.StringIO(cli("explain", old, new, "--format", "csv").out))
    assert {cause: float(row[cause]) for cause in change.parts} == change.parts
    for form in ("table", "html"):
        assert (
            f"{change.parts['market']:+,.0f}"
            in cli("explain", old, new, "--format", form, "--details").out
        )


@pytest.mark.thorough
def test_runs_with_importance_sampling_are_reproduced_and_share_their_random_numbers(run):
    aimed = "simulation.importance_sampling=true"
    old = run(aimed)
    doubled = {**CONFIG, "portfolio": {"holdings": [{"factor": "SP500", "quantity": 200}]}}
    for change in explained(old, run(aimed, config=doubled), "positions").changes:
        assert change.parts["positions"] == pytest.approx(change.old)
    explained(run(), old, "simulation")
