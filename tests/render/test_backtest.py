"""What a reader is told of a backtest."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import volsim
from volsim.render.backtest.document import backtest_document
from volsim.render.terminal import to_text

WINDOW, DAYS = 100, 400
PLAN = {"window": WINDOW, "refit_every": 300, "paths": 1000}


def prices(factors):
    """Normal log returns of 1% a day. Those of the last factor triple after the first window."""
    changes = 0.01 * np.random.default_rng(0).standard_normal((DAYS + 1, factors))
    changes[WINDOW + 1 :, -1] *= 3
    dates = pd.bdate_range(end="2018-12-31", periods=DAYS + 1)
    return pd.DataFrame(100 * np.exp(changes.cumsum(axis=0)), dates).add_prefix("F")


def backtested(data, plan=None, pnl=None, **config):
    config = {"model": "gbm", "backtest": PLAN | (plan or {}), **config}
    return volsim.backtest(config, data=data, pnl=pnl, threads=1)


@pytest.mark.thorough
def test_many_factors_fit_into_sixty_lines_with_the_worst_first_and_details_show_all():
    result = backtested(prices(70))
    document = backtest_document(result)
    lines = to_text(document).splitlines()
    assert len(lines) <= 60
    assert max(map(len, lines)) <= 80
    exceptions = result.report.factors["F69"].levels[-1].exceptions
    assert document.verdict.style == "red"
    assert f"F69 has {exceptions} exceptions at 99% in 300 forecasts" in document.verdict.text
    assert next(line for line in lines if re.match(r"  F\d", line)).split()[0] == "F69"
    folded = re.findall(r"<summary>(F\d+) ", volsim.to_html(result))
    assert (folded[0], set(folded)) == ("F69", set(result.report.factors))
    assert set(re.findall(r"F\d+", to_text(document, details=True))) == set(folded)


def test_a_price_never_loses_more_than_all_of_itself():
    data = prices(1)
    data.iloc[-1] = data.iloc[-2] / 10  # a log return of -2.3
    document = backtest_document(backtested(data))
    assert re.search(r"2018-12-31 +90\.00%", to_text(document))


@pytest.mark.thorough
def test_the_portfolio_leads_with_its_currency_and_with_durations_in_words():
    held = {"currency": "CHF", "positions": {"F0": 1e6}}
    result = backtested(prices(2), {"horizon": 2, "horizons": [10, 21]}, portfolio=held)
    document = backtest_document(result)
    tile = document.tiles[0]
    assert tile.title == "Portfolio: latest 99% VaR over 2 days"
    assert tile.value == f"{result.daily[0].var[-1, -1]:,.0f} CHF"
    assert "F1" not in document.verdict.text
    assert any(concern.startswith("The light is red for F1") for concern in document.concerns)
    for text in (to_text(document), html.unescape(volsim.to_html(result))):
        assert all(words in text for words in ("10 days", "1 month", tile.value))
        assert not re.search(r"\d.step", text)


def test_undated_data_are_counted_in_steps():
    text = to_text(backtest_document(backtested(prices(1).to_numpy())))
    assert "over 1 step" in text
    assert "the last 100 steps" in text


def test_green_lights_without_power_are_no_pass():
    rising = prices(2)[["F0"]].iloc[:170]
    rising.iloc[WINDOW + 1 :, 0] = rising.iloc[WINDOW, 0] * 1.001 ** np.arange(1, 70)
    verdict = backtest_document(backtested(rising, {"horizon": 10})).verdict
    assert verdict.style == "amber"
    assert "too short for a verdict: F0 has 6 independent forecasts" in verdict.text


@pytest.mark.parametrize(
    ("days", "style", "words"),
    [
        (range(50, 1000, 100), "green", "10 exceptions at 99% in 1,000 forecasts, against 10.0"),
        (range(100, 110), "amber", "other tests reject"),
        (range(990, 1000), "red", "10 exceptions at 99% in the last 250 forecasts, against 2.5"),
    ],
)
def test_the_verdict_on_ten_exceptions_depends_on_when_they_fell(days, style, words):
    pnl = pd.DataFrame({"pnl": 1.0, "VaR 99": 2.0}, pd.bdate_range("2015-01-01", periods=1000))
    pnl.iloc[list(days), 0] = -3.0
    verdict = backtest_document(backtested(prices(1), pnl=pnl)).verdict
    assert verdict.style == style
    assert words in verdict.text
