"""What `calibrate` says when a factor's model or data are not what the user may think."""

import pytest

import volsim
from tests.support import SAMPLE, fitted

STOCKS = SAMPLE / "us_stocks.csv"
QUICK = "model=gbm", "dependence=ccc", "data.columns=[AAPL, IBM, MSFT]", "data.window=300"
HELD = "model={name: garch, innovations: t, fixed: {alpha: 0.05, nu: 6}}"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["factors.IBM=nig"], "^IBM: the config asks for nig, but the reused fit is of gbm"),
        (["model=nig"], "^AAPL, IBM, MSFT: the config asks for nig"),
        (["factors={IBM: nig, MSFT: merton}"], "^IBM: .* the models of MSFT differ too"),
        (
            ["factors.MSFT.fixed={mu: 0.1}"],
            "^MSFT: mu is fixed at 0.1 in the config, but estimated",
        ),
        (["dependence=dcc"], "^the dependence: the config asks for dcc"),
        (["data.columns=[AAPL, IBM]"], "^the fit holds MSFT, which the data lack;"),
        (["data.columns=[AAPL, IBM, GOOG]"], "^the data hold GOOG, which .* the fit holds MSFT,"),
        (["data.columns=[AAPL, MSFT, IBM]"], "number 2 is MSFT in the data, but IBM in the fit"),
        (["data.kind=levels", "model=abm"], "^AAPL is a level in the data, but a price in the fit"),
        (["data.resample=weekly"], "^AAPL has 52 periods a year in the data, but 252 in the fit"),
    ],
)
def test_reuse_names_what_differs(changes, message):
    with pytest.raises(volsim.InputError, match=message):
        volsim.calibrate(STOCKS, overrides=[*QUICK, *changes], reuse=fitted(*QUICK, data=STOCKS))


def test_a_factors_fixed_replaces_the_models_with_a_warning():
    fit = fitted(*QUICK, HELD, "factors.IBM.fixed={nu: 5}", data=STOCKS)
    assert fit.config.factors["IBM"].fixed == {"nu": 5}
    assert fit.factors["IBM"].parameters["alpha"] != fit.factors["AAPL"].parameters["alpha"] == 0.05
    (warning,) = (text for text in fit.warnings if "model.fixed" in text)
    assert warning.startswith("IBM: factors.IBM.fixed replaces")
    assert "does not hold alpha;" in warning


@pytest.mark.parametrize(
    "exception",
    [
        "{fixed: {alpha: 0.1, nu: 5}}",
        "{name: garch, fixed: {nu: 5}}",
        "{innovations: normal, fixed: {alpha: 0.1}}",
        "{innovations: skew_t}",
        "garch",
    ],
)
def test_there_is_no_warning_if_no_inherited_value_is_freed(exception):
    fit = fitted(*QUICK, HELD, f"factors.IBM={exception}", data=STOCKS)
    assert not [text for text in fit.warnings if "model.fixed" in text]
