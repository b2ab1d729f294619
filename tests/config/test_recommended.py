"""`init`, `inspect` and `auto` give each kind of series a model that suits it."""

import numpy as np
import pandas as pd
import pyarrow
import pytest
from scipy import signal

import volsim
from tests.support import SAMPLE
from volsim.config.loader import load_job
from volsim.config.recommended import recommended_model
from volsim.data.history import Factor, Series

DAYS = 2000
NOISE = np.random.default_rng(0).standard_t(5, (4, DAYS)) * 0.6**0.5
PRICE = 100 * np.exp(0.01 * NOISE[0].cumsum())
VIX = 18 * np.exp(signal.lfilter([0.07], [1, -0.96], NOISE[1]))
RATE = (np.linspace(-0.6, 4, DAYS) + 0.03 * NOISE[2].cumsum() / 3).round(3)
SPREAD = 2 * np.exp(signal.lfilter([0.015], [1, -0.995], NOISE[3]))


def series_of(name, values, kind="price", periods_per_year=252):
    changes = np.diff(np.log(values) if kind == "price" else values)
    return Series.of_changes(Factor(name, kind, periods_per_year), changes, first=values[0])


@pytest.fixture
def data(tmp_path):
    columns = {"SPX": PRICE, "EURUSD": PRICE[::-1] / 90, "VIX": VIX, "2Y": RATE, "BAA10Y": SPREAD}
    dates = pd.bdate_range("2010-01-01", periods=DAYS, name="date")
    pd.DataFrame(columns, dates).to_csv(tmp_path / "x.csv")
    return tmp_path / "x.csv"


@pytest.mark.parametrize(
    ("name", "volatility", "prior"),
    [
        *((name, 1, "symmetric") for name in ("EURUSD=X", "EUR/GBP", "JPY", "DEXUSEU", "NOK")),
        *((name, 3, "auto") for name in ("NOK", "BTC-USD", "VIXY", "VIX futures", "SPX (USD)")),
    ],
)
def test_only_exchange_rates_get_the_symmetric_prior(name, volatility, prior):
    assert recommended_model(series_of(name, PRICE**volatility)).prior == prior


def test_a_volatility_index_is_known_by_its_behaviour_but_bad_quotes_are_not():
    assert recommended_model(series_of("x", VIX)).name == "exp_vasicek_jumps"
    assert recommended_model(series_of("x", VIX, periods_per_year=12), True).name == "component"
    misquoted = np.where(np.arange(DAYS) % 300 == 7, 100, 1) * PRICE
    assert recommended_model(series_of("x", misquoted)).name == "component"


def test_a_rates_floor_does_not_depend_on_its_unit():
    percent, decimal = (recommended_model(series_of("2Y", RATE / u, "level")) for u in (1, 100))
    assert percent.shift == pytest.approx(100 * decimal.shift)
    assert percent.shift + RATE.min() >= 3


def test_init_writes_a_model_for_each_kind_of_series(cli, data, tmp_path):
    cli("init", data, "-o", "c.yaml")
    config = load_job(tmp_path / "c.yaml").config
    assert (config.model.name, config.model.prior) == ("component", "auto")
    assert config.factors["EURUSD"].prior == "symmetric"
    assert {name for name in config.factors if config.reverts(name)} == {"VIX", "2Y", "BAA10Y"}
    assert load_job(data, ["data.columns=SPX"]).config.model.name == "gjr"


def test_init_keeps_the_models_that_it_is_given(cli, data, tmp_path):
    cli("init", data, "-o", "c.yaml", "--set", "model=historical")
    assert not load_job(tmp_path / "c.yaml").config.factors
    cli("init", data, "-o", "d.yaml", "--set", "factors.VIX=cir")
    assert load_job(tmp_path / "d.yaml").config.factors["VIX"].name == "cir"


@pytest.mark.thorough
def test_ten_years_on_the_levels_are_like_historys_and_follow_no_trend(cli, data, tmp_path):
    cli("init", data, "-o", "c.yaml")
    simulation = {"paths": 1000, "horizon": 2520, "steps": [2520]}
    fit = volsim.calibrate(tmp_path / "c.yaml", overrides={"simulation": simulation})
    last = pyarrow.Table.from_batches(volsim.simulate_batches(fit)).to_pandas()
    for name, history in ("VIX", VIX), ("BAA10Y", SPREAD), ("2Y", RATE):
        assert np.quantile(history, 0.25) < last[name].median() < np.quantile(history, 0.9)
    assert last[["VIX", "BAA10Y"]].min(axis=None) > 0


@pytest.mark.thorough
def test_monthly_rates_revert_without_a_warning(cli):
    cli("init", SAMPLE / "us_rates_monthly.csv", "-o", "c.yaml")
    for factor in cli("calibrate", "c.yaml").json["factors"].values():
        assert (factor["model"], factor["warnings"]) == ("cir", [])


@pytest.mark.thorough
def test_auto_lets_a_vix_revert_as_a_price_unless_told_otherwise(data):
    def chosen(name, *overrides):
        settings = ["model=auto", f"data.columns={name}", *overrides]
        factor = volsim.calibrate(data, overrides=settings).factors[name]
        assert factor.kind == "price"
        return factor.model, [entry.model for entry in factor.selection.candidates]

    assert chosen("VIX")[0] == "exp_vasicek_jumps"
    assert chosen("VIX", "model.candidates=[gbm]") == ("gbm", ["gbm(normal)"])
    for _, candidates in chosen("VIX", "simulation.drift=0"), chosen("SPX"):
        assert "vasicek" not in str(candidates)


def test_inspect_suggests_a_reverting_model_first_for_a_vix(cli, data):
    inspection = cli("inspect", data, "--set", "data.columns=VIX", "--format", "json").json
    assert inspection["factors"]["VIX"]["suggestion"]["models"][0] == "exp_vasicek_jumps"
