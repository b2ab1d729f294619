"""`init` recognises curves from the names of their columns."""

import pandas as pd
import pytest

from tests.support import SAMPLE
from volsim.config.loader import load_job

YIELDS = pd.read_csv(SAMPLE / "us_treasury_monthly.csv", index_col=0).drop(columns="UST_20Y")


@pytest.fixture
def started(cli):
    """Run `init` on some columns of yields under other names, and return the config and warnings."""

    def start(names, *options, table=YIELDS):
        table.iloc[:, : len(names)].set_axis(names, axis=1).to_csv("x.csv")
        outcome = cli("init", "x.csv", "-o", "c.yaml", *options)
        job = load_job("c.yaml")
        job.read()
        return job.config, outcome.err

    return start


@pytest.mark.parametrize(
    ("names", "curves"),
    [
        (["10 Yr", "3 Mo", "2 Yr"], {"CURVE": ["3 Mo", "2 Yr", "10 Yr"]}),
        (["DGS3MO", "DGS2", "DGS10", "T10Y2Y", "DFII10"], {"DGS": ["DGS3MO", "DGS2", "DGS10"]}),
        (["US2Y", "DE2Y", "US10Y", "DE10Y"], {"US": ["US2Y", "US10Y"], "DE": ["DE2Y", "DE10Y"]}),
        (["ACME_1Y", "ACME_5Y", "ACME_9Y"], {"ACME": ["ACME_1Y", "ACME_5Y", "ACME_9Y"]}),
        (["CDS_1Y", "CDS_3Y", "CDS_5Y"], {}),
        (["VIX_1M", "VIX_3M", "VIX_6M"], {}),
        (["US10Y", "DE10Y"], {}),
    ],
)
def test_columns_that_differ_only_in_their_tenor_are_a_curve(started, names, curves):
    config, _ = started(names, "--set", "data.kind=levels")
    assert {name: curve.tenors for name, curve in config.curves.items()} == curves
    assert not config.factors.keys() & config.curve_of.keys()


@pytest.mark.thorough
def test_the_unit_and_the_quote_are_guessed_and_the_config_runs(cli, started):
    config, _ = started(["zero_3M", "zero_6M", "zero_1Y"], table=YIELDS / 100)
    assert (config.curves["ZERO"].unit, config.curves["ZERO"].quote) == ("decimal", "zero")
    outcome = cli("run", "c.yaml", "--paths", 50, "--horizon", 12)
    assert (outcome.code, f"{YIELDS.UST_3M.iloc[-1]:.2f}" in outcome.out) == (0, True)


def test_tenors_that_cannot_form_a_curve_keep_their_own_models(started):
    config, warnings = started(["US2Y", "US5Y"], table=YIELDS[["UST_2Y", "UST_2Y"]])
    assert (config.curves, list(config.factors)) == ({}, ["US2Y", "US5Y"])
    assert "follows exactly from other tenors" in warnings


def test_a_given_model_is_kept(started):
    assert not started(["US2Y", "US5Y"], "--set", "model=vasicek")[0].curves


def test_a_given_curve_is_kept(started):
    config, _ = started(["A", "B"], "--set", "curves.X={tenors: {A: 3M, B: 6M}, model: abm}")
    assert (config.curves["X"].tenors, config.curves["X"].model.name) == (
        {"A": "3M", "B": "6M"},
        "abm",
    )
