import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import INDEXES, ROOT, fitted

PRICES = pd.read_csv(INDEXES, index_col="date", parse_dates=True)
FLAT = PRICES.reset_index()
TABLES = {
    "pandas": PRICES,
    "pandas, dates in a column": FLAT,
    "pandas, with a zone": PRICES.tz_localize("Asia/Tokyo"),
    "pandas, periods": PRICES.to_period("D"),
    "pandas, fields over tickers": pd.concat({"Close": PRICES, "Open": PRICES * 1.01}, axis=1),
    "pandas, long": FLAT.melt("date", var_name="ticker"),
    "polars": pl.read_csv(INDEXES, try_parse_dates=True),
    "arrow": pa.Table.from_pandas(PRICES),
    "records": FLAT.to_records(index=False),
}


@pytest.mark.parametrize("kind", TABLES)
def test_any_table_gives_the_fit_of_its_file(kind, capfd):
    fit = volsim.calibrate(TABLES[kind], overrides={"model": "gbm", "dependence": "ccc"})
    assert fit.history.sha256 == fitted("model=gbm", "dependence=ccc").history.sha256
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (PRICES.to_numpy(), ["series_1", "series_2"]),
        (PRICES.SP500.to_numpy(), ["series"]),
        (PRICES.SP500, ["SP500"]),
        (pd.Series(PRICES.SP500.to_numpy()), ["series"]),
        (pd.DataFrame(PRICES.to_numpy()), ["0", "1"]),
        (TABLES["polars"]["SP500"], ["SP500"]),
    ],
)
def test_bare_arrays_and_series_are_read_in_order(table, names):
    fit = volsim.calibrate({"model": "gbm", "dependence": "independent"}, data=table)
    assert list(fit.factors) == names
    expected = fitted("model=gbm", "dependence=ccc").factors["SP500"]
    assert (fit.factors[names[0]].parameters, fit.factors[names[0]].last) == (
        expected.parameters,
        expected.last,
    )


def test_a_table_stands_in_for_the_file_of_a_config_in_every_function():
    config, table, quick = ROOT / "configs" / "us_indexes.yaml", PRICES[-1100:], ["model=gbm"]
    fit = volsim.calibrate(config, data=table, overrides=quick)
    assert (fit.factors["SP500"].observations, bool(fit.config.portfolio)) == (1099, True)
    assert volsim.calibrate(config, data=table[:-1], overrides=quick, reuse=fit).reused
    assert volsim.inspect(table).data_sha256 == fit.history.sha256
    assert len(volsim.backtest({"model": "gbm"}, data=table.SP500).daily[0].outcome) == 99
    ranked = volsim.compare({"compare": {"models": ["gbm", "garch"]}}, data=table.SP500)
    assert ranked.factors["SP500"].models[0].model.startswith("garch")


def test_batches_are_the_files_rows_and_carry_its_header(tmp_path):
    size = {"paths": 9000, "horizon": 250, "seed": 3}
    volsim.simulate(fitted(), tmp_path / "paths.parquet", **size)
    batches = list(volsim.simulate_batches(fitted(), **size))
    assert len(batches) > 1
    assert pa.Table.from_batches(batches).equals(pq.read_table(tmp_path / "paths.parquet"))
    assert json.loads(batches[0].schema.metadata[b"volsim"])["simulation"]["seed"] == 3


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: volsim.calibrate([1.0, 2.0]), "no config and no table"),
        (lambda: volsim.calibrate(np.ones((3, 3, 3))), "no config and no table"),
        (lambda: volsim.calibrate({"modle": "gjr"}, data=PRICES), "did you mean model"),
        (lambda: volsim.calibrate({"model": "gjr"}), "data: this key is required"),
        (lambda: volsim.calibrate(PRICES, data=PRICES), "two tables"),
        (lambda: volsim.calibrate(PRICES - 1000), "column SP500: the price is"),
        (lambda: volsim.calibrate(PRICES, overrides={"data.window": "x"}), "override data.window"),
        (lambda: volsim.simulate_batches(fitted(), paths=0), "paths"),
        (lambda: next(volsim.simulate_batches(fitted(), threads=-1)), "at least 1"),
    ],
)
def test_mistakes_raise_our_own_error(call, advice):
    with pytest.raises(volsim.InputError, match=advice):
        call()


def test_every_public_name_exists_and_is_in_the_manual():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in set(volsim.__all__) - {"__version__"}:
        aliases = {"Header": "ScenarioHeader", "Replayed": "BacktestResult"}
        assert getattr(volsim, name).__name__ == aliases.get(name, name)
        assert f"`{name}" in page
