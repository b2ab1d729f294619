"""What `inspect`, `compare` and `calibrate` show of one factor and of many."""

import re

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.thorough

COMMANDS = {
    "inspect": (),
    "compare": (
        *("--set", "compare={models: [gbm, {name: historical, window: 50}], horizons: [1]}"),
        *("--set", "backtest={window: 100, refit_every: 200}"),
    ),
    "calibrate": ("--format", "table", "--set", "model=gbm", "--set", "dependence=ccc"),
}


def prices(factors, frequency="B"):
    """Write a file of prices that each have a stale quote to warn of, and return their names."""
    changes = np.random.default_rng(0).standard_t(4, (240, factors)) / 100
    changes[50:58] = 0
    names = [f"F{index:03}" for index in range(factors)]
    dates = pd.date_range("2000-01-31", periods=len(changes), freq=frequency, name="date")
    pd.DataFrame(100 * np.exp(changes.cumsum(axis=0)), dates, names).to_csv("prices.csv")
    return names


@pytest.mark.parametrize("factors", [1, 70])
@pytest.mark.parametrize("command", COMMANDS)
def test_the_default_fits_sixty_lines_and_the_details_name_every_factor(cli, command, factors):
    names = prices(factors)
    brief = cli(command, "prices.csv", *COMMANDS[command])
    assert brief.code == 0, brief.err
    assert len((brief.err + brief.out).splitlines()) <= 60
    assert max(map(len, brief.out.splitlines())) <= 80
    assert (brief.err + brief.out).count("check the feed") == 1
    details = cli(command, "prices.csv", *COMMANDS[command], "--details").out
    assert set(names) <= set(details.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_monthly_data_are_described_in_months(cli, command):
    prices(2, "ME")
    text = cli(command, "prices.csv", *COMMANDS[command], "--details").out
    assert "month" in text
    assert not re.search(r"\d[ -]steps?\b|in steps", text)


@pytest.mark.parametrize(
    ("command", "overview"),
    [("inspect", "Factors against findings"), ("compare", "Ranks across the factors")],
)
def test_a_page_opens_with_a_verdict_and_folds_each_factor(cli, command, overview):
    names = prices(4)
    page = cli(command, "prices.csv", *COMMANDS[command], "--format", "html").out
    opening, body = page.split("<nav>")
    assert '<p class="verdict' in opening
    assert "99% VaR" in opening
    assert overview in body.split("<details>")[0]
    assert re.findall(r"<summary>(F\d+)", body) == names
    if command == "inspect":
        assert body.count('class="area outer"') == 3 * len(names)


def test_a_comparison_in_which_every_model_fails_says_so(cli):
    prices(2)
    failing = "--set", "compare.models=[{name: historical, period: covid}]"
    for form in ("table", "html"):
        outcome = cli("compare", "prices.csv", *COMMANDS["compare"], *failing, "--format", form)
        assert "Every model failed" in outcome.out
