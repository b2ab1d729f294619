"""What a reader is told of a replay, an explanation and a forecast."""

import functools
import html
import re

import numpy as np
import pandas as pd
import pytest

import volsim
from volsim.render.explanation import explanation_document
from volsim.render.forecast.document import forecast_document
from volsim.render.replay import replay_document
from volsim.render.terminal import to_text

NAMES = [f"F{i}" for i in range(70)]


@functools.cache
def prices():
    """Daily changes of 1%, but 3% in the last factor."""
    changes = 0.01 * np.random.default_rng(0).standard_normal((300, len(NAMES)))
    changes[:, -1] *= 3
    dates = pd.bdate_range(end="2018-12-31", periods=len(changes))
    return pd.DataFrame(100 * np.exp(changes.cumsum(axis=0)), dates, NAMES)


def config(names, amount=1e6):
    return {
        "model": "gbm",
        "dependence": {"name": "ccc", "copula": "gaussian"},
        "simulation": {"paths": 1000, "horizon": 10, "seed": 1},
        "portfolio": {"currency": "CHF", "positions": dict.fromkeys(names, amount)},
    }


def check_layout(document, result, names):
    """The brief is short, the details and the page are whole, and none of them counts steps."""
    brief, details = to_text(document), to_text(document, details=True)
    page = html.unescape(volsim.to_html(result))
    assert len(brief.splitlines()) <= 60
    assert max(map(len, brief.splitlines())) <= 80
    opening = page[: page.index("<nav>")]
    assert document.verdict.text in opening
    assert "99% VaR over 1" in opening
    for text in (details, page):
        assert set(re.findall(r"\bF\d+\b", text)) >= set(names)
    for text in (brief, details, page):
        assert "10 days" in text
        assert not re.search(r"\d steps?\b", text)


def test_a_replay_leads_with_the_worst_window_in_its_currency():
    result = volsim.replay(config(NAMES), data=prices(), horizon="10d")
    losses = -1e6 * prices().pct_change(10).sum(axis=1)
    document = replay_document(result)
    check_layout(document, result, NAMES)
    assert (
        f"to {losses.idxmax():%Y-%m-%d}, today's positions would lose {losses.max():,.0f} CHF "
        f"({losses.max() / 70e6:.1%} of their value)"
    ) in document.verdict.text
    assert "only 29 windows without overlap" in document.concerns[0]


@pytest.mark.parametrize(
    ("amount", "words"),
    [
        (1000, "would gain 100 CHF (10.0% of their value), after being down 200 CHF at the worst"),
        (-1000, "would lose 100 CHF."),
    ],
)
def test_a_period_says_whether_it_is_a_gain_or_a_loss(amount, words):
    data = prices()[["F0"]].copy()
    data.iloc[-3:, 0] = data.iloc[-4, 0] * np.array([1, 0.8, 1.1])
    result = volsim.replay(config(["F0"], amount), data=data, start=data.index[-3].date())
    assert words in re.sub(r"\.0 CHF", " CHF", replay_document(result).verdict.text)


@pytest.mark.thorough
def test_an_explanation_leads_with_the_change_in_var_and_its_largest_cause(tmp_path, cli):
    for folder, amount in (("old", 1e6), ("new", 1.5e6)):
        options = {"data": prices(), "html": False, "write_paths": False, "threads": 1}
        volsim.run(config(NAMES, amount), tmp_path / folder, **options)
    result = volsim.explain("old", "new", threads=1)
    document = explanation_document(result)
    check_layout(document, result, NAMES)
    old = next(x.old for x in result.changes if (x.measure, x.level) == ("var", 0.99))
    assert document.verdict.text == (
        f"The 99% VaR over 1 day rose by {old / 2:,.0f} CHF (50.0%) to {1.5 * old:,.0f} CHF, and the "
        f"largest part, +{old / 2:,.0f} CHF, is due to positions."
    )
    assert "F50" not in cli("explain", "old", "new").out
    assert "F50" in cli("explain", "old", "new", "--details").out


@pytest.mark.thorough
def test_a_forecast_leads_with_the_riskiest_factor(cli):
    fit = volsim.calibrate(config(NAMES), data=prices())
    result = volsim.forecast(fit, paths=1000, target_return=0.1, threads=1)
    document = forecast_document(result)
    check_layout(document, result, NAMES)
    annual = np.log(prices().F69).diff().std(ddof=0) * np.sqrt(252)
    assert document.verdict.text.startswith("F69 has the largest 99% VaR over 10 days")
    assert document.verdict.text.endswith(f"is expected to stay near {annual:.1%}.")
    volsim.write_fit(fit, "fit.json")
    page = cli("forecast", "fit.json", "--paths", 1000, "--format", "html").out
    assert document.verdict.text in page


def test_a_forecast_on_too_few_paths_has_no_var():
    fit = volsim.calibrate(config(NAMES[:1]), data=prices()[NAMES[:1]])
    result = volsim.forecast(fit, paths=99, threads=1)
    assert result.terms[-1].var_99 is None
    assert forecast_document(result).verdict.text.startswith("The annual volatility of F0 is")
