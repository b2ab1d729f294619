import csv
import io

import numpy as np
import pandas as pd
import pytest

import volsim
from tests.support import INDEXES, ROOT

PRICES = pd.read_csv(INDEXES, index_col="date", parse_dates=True)
MONEY = {"SP500": 1e6, "NASDAQ": -3e5}
LINEAR = {"portfolio": {"positions": MONEY}}
DESKS = ROOT / "configs" / "two_desks.yaml"


def losses_of(replay):
    return np.array([window.loss for window in replay.windows])


def rolling_losses(prices, steps, money=MONEY):
    held = prices[list(money)].dropna()
    return -((held / held.shift(steps) - 1).dropna() @ pd.Series(money))


def test_a_replay_is_a_rolling_calculation_in_pandas():
    replay, expected = volsim.replay(LINEAR, data=PRICES, horizon="2w"), rolling_losses(PRICES, 10)
    np.testing.assert_allclose(losses_of(replay), expected, atol=1e-6)
    for window, (end, loss) in zip(replay.worst, expected.nlargest(10).items(), strict=True):
        start = PRICES.index[PRICES.index.get_loc(end) - 10]
        assert (window.start, window.end) == (str(start.date()), str(end.date()))
        assert window.loss == pytest.approx(loss)
    for figure in replay.risk:
        var = np.quantile(expected, figure.level, method="inverted_cdf")
        es = var + np.maximum(expected - var, 0).mean() / (1 - figure.level)
        assert (figure.var, figure.es, figure.var_interval) == (
            pytest.approx(var),
            pytest.approx(es),
            None,
        )
    for episode in replay.episodes:
        end = expected.idxmax()
        assert (episode.end, episode.loss) == (str(end.date()), pytest.approx(expected[end]))
        moves = PRICES.loc[episode.end] / PRICES.loc[episode.start] - 1
        assert episode.moves == pytest.approx(moves.to_dict())
        assert episode.positions == pytest.approx((-moves * pd.Series(MONEY)).to_dict())
        row = expected.index.get_loc(end)
        expected.iloc[max(0, row - 9) : row + 10] = -np.inf


def test_dates_bound_both_ends_of_a_window_and_leave_today_alone():
    config = {"portfolio": {"holdings": [{"factor": "SP500", "quantity": 10}]}}
    replay = volsim.replay(config, data=PRICES, horizon=5, start="2008-10-01", end="2008-12-31")
    expected = rolling_losses(
        PRICES["2008-10-01":"2008-12-31"], 5, {"SP500": 10 * PRICES.SP500.iloc[-1]}
    )
    np.testing.assert_allclose(losses_of(replay), expected)


@pytest.mark.parametrize(
    ("period", "start", "end"),
    [("lehman", "2008-08-29", "2009-08-31"), ("financial_crisis", "2007-10-09", "2009-03-09")],
)
def test_a_period_runs_from_the_close_that_stood_on_its_first_day(period, start, end):
    replay = volsim.replay(LINEAR, data=PRICES, period=period)
    path = -((PRICES[start:end] / PRICES.loc[start] - 1) @ pd.Series(MONEY))
    ((worst,), trough) = replay.worst, replay.whole.trough
    assert (worst.start, worst.end, worst.loss) == (start, end, pytest.approx(path[end]))
    assert (trough.end, trough.loss) == (str(path.idxmax().date()), pytest.approx(path.max()))
    within = volsim.replay(LINEAR, data=PRICES, period=period, horizon=1)
    assert (within.whole, within.window_count) == (replay.whole, len(path) - 1)


def test_only_held_factors_choose_the_dates():
    prices = PRICES.assign(NASDAQ=PRICES.NASDAQ["2010":].drop(PRICES.index[-50::7]))
    alone = volsim.replay({"portfolio": {"positions": {"SP500": 1}}}, data=prices, horizon=3)
    assert (alone.window_count, alone.late_factors) == (len(PRICES) - 3, [])
    both = volsim.replay(LINEAR, data=prices, horizon=3)
    np.testing.assert_allclose(losses_of(both), rolling_losses(prices, 3), atol=1e-6)
    assert any("1999-01-04 until 2010-01-04 cannot be used" in text for text in both.warnings)
    assert not volsim.replay(LINEAR, data=prices, horizon=3, start="2011-01-01").late_factors
    with pytest.raises(volsim.InputError, match="NASDAQ starts on 2010-01-04"):
        volsim.replay(LINEAR, data=prices, period="lehman")


def test_no_window_crosses_a_hole_in_the_data():
    prices = PRICES.assign(NASDAQ=PRICES.NASDAQ.mask(PRICES.index.year == 2008))
    replay = volsim.replay(LINEAR, data=prices, horizon=5)
    sides = [rolling_losses(side, 5) for side in (PRICES[:"2007"], PRICES["2009":])]
    np.testing.assert_allclose(losses_of(replay), pd.concat(sides), atol=1e-6)
    assert any("between 2007-12-31 and 2009-01-02" in text for text in replay.warnings)


def test_returns_and_undated_data_give_the_same_losses():
    config, prices = {"portfolio": {"positions": {"SP500": 1}}}, PRICES[-300:]
    expected = rolling_losses(prices, 4, {"SP500": 1})
    returns = prices.pct_change().dropna()
    replay = volsim.replay(config, data=returns, horizon=4, overrides=["data.kind=simple_returns"])
    np.testing.assert_allclose(losses_of(replay), expected, atol=1e-12)
    assert [window.start for window in replay.windows[:2]] == [None, str(returns.index[0].date())]
    undated = volsim.replay(config, data=prices.reset_index(drop=True), horizon=4)
    assert (undated.worst[0].start, undated.worst[0].end) == (
        expected.argmax(),
        expected.argmax() + 4,
    )
    assert "no dates" in volsim.to_html(undated)


def test_an_option_that_expires_within_the_window_is_settled_at_its_expiry():
    put = {"type": "put", "factor": "SP500", "quantity": 1, "strike": 2500, "volatility": 0.2}
    config = {"portfolio": {"holdings": [{**put, "maturity": "2019-01-04"}]}}
    replay = volsim.replay(config, data=PRICES, horizon=10, overrides=["simulation.calendar=NYSE"])
    spot = PRICES.SP500.iloc[-1] * (PRICES.SP500.shift(-3) / PRICES.SP500)[:-10]
    np.testing.assert_allclose(
        losses_of(replay), replay.value - np.maximum(2500 - spot, 0), atol=1e-8
    )


def test_daily_rebalancing_compounds_the_weighted_returns():
    weights = {"SP500": 0.7, "NASDAQ": 0.3}
    replay = volsim.replay(
        {"portfolio": {"positions": weights, "rebalance": 1}}, data=PRICES, horizon=20
    )
    growth = 1 + PRICES.pct_change().dropna() @ pd.Series(weights)
    expected = 1 - np.exp(np.log(growth).rolling(20).sum().dropna())
    np.testing.assert_allclose(losses_of(replay), expected, atol=1e-12)


def test_a_users_pricing_function_is_replayed():
    config = {"portfolio": {"holdings": [{"type": "square", "quantity": 1}]}}
    square = {"square": lambda position, market: market.level("SP500") ** 2}
    replay, spot = volsim.replay(config, data=PRICES, horizon=1, instruments=square), PRICES.SP500
    expected = spot.iloc[-1] ** 2 * (1 - (spot / spot.shift()).dropna() ** 2)
    np.testing.assert_allclose(losses_of(replay), expected, atol=1e-5)


def zero_curve(holding):
    dates, random = pd.date_range("2000-01-31", periods=200, freq="ME"), np.random.default_rng(1)
    level = np.linspace(9, 3, 200) + random.normal(0, 0.1, 200)
    yields = {f"Z_{years}Y": level + random.normal(years / 10, 0.05, 200) for years in (1, 2, 3)}
    curve = {"tenors": list(yields), "quote": "zero", "write": ["cash"]}
    return {"curves": {"Z": curve}, "portfolio": {"holdings": [holding]}}, pd.DataFrame(
        yields, dates
    )


def test_a_missing_tenor_moves_with_its_neighbours_and_costs_no_window():
    bond = {"type": "bond", "factor": "Z", "quantity": 1, "maturity": "3Y", "coupon": 0}
    config, yields = zero_curve(bond)
    yields.iloc[50:90, 1] = np.nan
    replay, moves, today = (
        volsim.replay(config, data=yields, horizon="1y"),
        yields.diff(12)[12:],
        yields.iloc[-1],
    )
    later = today.Z_2Y + moves.Z_2Y.fillna((moves.Z_1Y + moves.Z_3Y) / 2)
    expected = np.exp(-3 * today.Z_3Y / 100) - np.exp(-2 * later / 100)
    np.testing.assert_allclose(losses_of(replay), expected, atol=1e-12)
    assert any("Z_2Y on 40 of 200 dates" in text for text in replay.warnings)


def test_a_cash_account_earns_todays_rate_as_history_moves_it():
    config, yields = zero_curve({"factor": "Z_cash", "value": 1})
    second = yields.Z_1Y.iloc[-1] + yields.Z_1Y.diff()[1:-1]
    expected = -np.expm1((yields.Z_1Y.iloc[-1] + second) / 1200)
    np.testing.assert_allclose(losses_of(volsim.replay(config, data=yields, horizon=2)), expected)


def test_a_held_factor_without_history_is_refused_and_another_is_ignored():
    stated = {"start": {"NEW": 50}, "volatility": {"NEW": 0.2}, "drift": {"NEW": 0.0}}
    config = {"model": "gbm", "assumptions": stated, **LINEAR}
    assert volsim.replay(config, data=PRICES, horizon=1).window_count == len(PRICES) - 1
    with pytest.raises(volsim.InputError, match="NEW, for which there is no history"):
        volsim.replay(config, data=PRICES, horizon=1, overrides=["portfolio.positions.NEW=5"])


@pytest.mark.thorough
def test_the_command_gives_the_same_figures_in_each_format(cli):
    words = "replay", DESKS, "--horizon", "3m", "--period", "dotcom"
    result = cli(*words, "--format", "json").json
    episode = result["episodes"][0]
    assert result["worst"][0] == {key: episode[key] for key in ("start", "end", "loss")}
    for losses in (episode["positions"], episode["groups"]["desk"]):
        assert sum(losses.values()) == pytest.approx(episode["loss"])
    rows = csv.DictReader(io.StringIO(cli(*words, "--format", "csv").out))
    windows = [float(row["value"]) for row in rows if row["section"] == "window"]
    assert (len(windows), max(windows)) == (result["window_count"], episode["loss"])
    for form in ("table", "html"):
        assert f"{episode['loss']:,.0f}" in cli(*words, "--format", form).out


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("", "say what to replay"),
        ("--horizon 0", "at least one step"),
        ("--horizon 10d", "not daily"),
        ("--horizon 500", "only 239 steps"),
        ("--period leman", "did you mean lehman"),
        ("--period covid", "does not cover the period covid"),
        ("--period lehman --to 2009-01-01", "dates of its own"),
        ("--from 1/2/2008", "should be a date"),
        ("--from 2009-01-01 --to 2008-01-01", "is not after"),
        ("--horizon 1 --top 0", "at least 1"),
    ],
)
def test_bad_usage_is_refused(cli, words, phrase):
    cli("replay", DESKS, *words.split()).refused(phrase)
