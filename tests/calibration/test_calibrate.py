import math

import numpy as np
import pytest

import volsim
from tests.support import FIXTURES, INDEXES, SAMPLE, fitted, index_returns
from volsim.data.history import History

STOCKS = SAMPLE / "us_stocks.csv"


def test_a_late_listing_shortens_no_other_history():
    together, alone = fitted(data=STOCKS), fitted("data.columns=IBM", data=STOCKS)
    assert together.factors["IBM"] == alone.factors["IBM"]
    assert together.factors["IBM"].observations == 3269
    assert together.factors["GOOG"].first_date == "2004-08-19"
    assert together.history.shared_observations == together.factors["GOOG"].observations


def test_the_totals_count_every_estimated_number():
    fit = fitted()
    total = sum(part.log_likelihood for part in fit.restore().estimates)
    count = 2 * 7 + 3 + 1  # two marginal models; a, b and nu; one correlation
    assert fit.log_likelihood == pytest.approx(total)
    assert (fit.aic, fit.bic) == pytest.approx(
        (-2 * total + 2 * count, -2 * total + count * math.log(5030))
    )


def test_percent_returns_are_fitted_as_decimals_and_start_at_100():
    overrides = (
        "data.kind=log_returns",
        "data.percent=true",
        "model={name: garch, innovations: normal}",
    )
    factor = fitted(*overrides, data=FIXTURES / "dem_gbp_returns.csv").factors["ret_pct"]
    assert factor.parameters["omega"] == pytest.approx(0.0107613e-4, rel=1e-5)
    assert factor.log_likelihood == pytest.approx(-1106.6079 + 1974 * math.log(100), abs=1e-4)
    assert (factor.last, factor.last_date) == (100, None)


@pytest.mark.parametrize(
    "model", ["gjr", "{name: auto, candidates: [garch, gjr]}", "{innovations: evt}"]
)
def test_reuse_keeps_the_parameters_and_brings_the_state_up_to_date(cli, model):
    cli(
        "calibrate",
        INDEXES,
        "--set",
        f"model={model}",
        "--set",
        "data.end=2017-12-31",
        "-o",
        "old.json",
    )
    old = volsim.read_fit("old.json")
    cli("calibrate", INDEXES, "--set", f"model={model}", "--reuse", "old.json", "-o", "new.json")
    new = volsim.read_fit("new.json")
    assert [part.parameters for part in new.parts] == [part.parameters for part in old.parts]
    assert (new.reused.last_date, new.factors["SP500"].last_date, new.factors["SP500"].last) == (
        "2017-12-29",
        "2018-12-31",
        2506.85,
    )
    since = History(
        tuple(index_returns(name)[old.factors[name].observations :] for name in old.factors)
    )
    earlier = old.restore()
    state = earlier.model.filter(earlier.estimates, since, earlier.state).state
    for section, expected in zip(new.state, earlier.model.state_to_sections(state), strict=True):
        for key, value in expected.items():
            np.testing.assert_allclose(section[key], value, rtol=1e-9)
    cli("calibrate", INDEXES, "--set", "model=garch", "--reuse", "old.json").refused(
        "asks for garch(skew_t)"
    )
    cli("calibrate", STOCKS, "--reuse", "old.json").refused("the data hold AAPL")
    cli("calibrate", INDEXES, "--reuse", "old.json", "-o", "old.json").refused("would overwrite")
