import math

import pytest

from tests.support import FIXTURES, SAMPLE, fitted

STOCKS = SAMPLE / "us_stocks.csv"


def test_a_late_listing_shortens_no_other_history():
    book, alone = fitted(data=STOCKS), fitted("data.columns=IBM", data=STOCKS)
    assert book.factors["IBM"] == alone.factors["IBM"]
    assert book.factors["IBM"].observations == 3269
    assert book.factors["GOOG"].first_date == "2004-08-19"
    assert book.history.shared_observations == book.factors["GOOG"].observations


def test_the_totals_count_every_estimated_number():
    fit = fitted()
    total = sum(part.log_likelihood for part in fit.parts)
    count = 2 * 7 + 3 + 1  # two margins; a, b and nu; one correlation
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
