"""The whole pipeline at each stated limit, and the refusal just past it.

The slow tests take minutes and several gigabytes each, so run them one at a time.
"""

import json
import math
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import INDEXES, fitted, process
from volsim.config.document import YamlDocument
from volsim.core import limits

CHEAP = "--set", "model=gbm", "--set", "dependence=independent"
SMALL = "--paths", 200, "--horizon", 2, "--seed", 1


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for path in list(tmp_path.rglob("*")):  # pytest would keep these gigabytes
        if path.is_file():
            path.unlink()


def succeeded(*words):
    """Run a command in a process of its own, which gives its memory back."""
    ended = process(*words, timeout=3000)
    assert ended.returncode == 0, ended.stderr


def loaded(path):
    return json.loads(Path(path).read_bytes())


def assert_var_is_that_of_the_rows(report, rows, name):
    """Check a price's 95% VaR at the last step against DuckDB's order statistic."""
    factor, horizon = report["factors"][name], report["horizon"]
    query = f"select 1 - {name} / {factor['last']!r}::double from '{rows}' where step = {horizon}"
    losses = sorted(loss for (loss,) in duckdb.sql(query).fetchall())
    (figure,) = [f for f in factor["risk"] if (f["horizon"], f["level"]) == (horizon, 0.95)]
    assert len(losses) == report["paths"]
    assert figure["var"] == pytest.approx(losses[math.ceil(len(losses) * 19 / 20) - 1], rel=1e-12)


def random_prices(days, count):
    random = np.random.default_rng(0)
    changes = 0.01 * (random.standard_normal((days, count)) + random.standard_normal((days, 1)))
    return pd.DataFrame(100 * np.exp(changes.cumsum(axis=0))).add_prefix("F")


def write_repeating_csv(rows, columns, digits):
    """Write prices.csv with this many rows, header included. Its prices repeat every 1,000 rows."""
    prices = np.random.default_rng(0).integers(10 ** (digits - 1), 10**digits, (1000, columns))
    lines = [",".join(map(str, row)).encode() + b"\n" for row in prices.tolist()]
    with Path("prices.csv").open("wb") as file:
        file.write(",".join(f"F{i}" for i in range(columns)).encode() + b"\n")
        block = b"".join(lines)
        for _ in range((rows - 1) // 1000):
            file.write(block)
        file.writelines(lines[: (rows - 1) % 1000])


def run_first_column(observations):
    succeeded(
        "run",
        "prices.csv",
        *CHEAP,
        "--set",
        "data={path: prices.csv, columns: F0, kind: prices}",
        *SMALL,
    )
    assert loaded("out/fit.json")["factors"]["F0"]["observations"] == observations
    assert_var_is_that_of_the_rows(loaded("out/report.json"), "out/paths.parquet", "F0")


@pytest.mark.slow
def test_the_most_factors_with_the_longest_paths_that_they_allow():
    random_prices(2500, limits.FACTORS).to_parquet("prices.parquet")
    horizon, last = limits.PATH_VALUES // limits.FACTORS, f"F{limits.FACTORS - 1}"
    succeeded("calibrate", "prices.parquet", "--set", "model=gbm", "-o", "fit.json")
    assert Path("fit.json").stat().st_size > 200e6  # twice what one metadata value may hold
    succeeded("simulate", "fit.json", "--paths", 32, "--horizon", horizon, "-o", "p.parquet")
    succeeded("report", "p.parquet", "--format", "json", "-o", "report.json")
    assert_var_is_that_of_the_rows(loaded("report.json"), "p.parquet", last)
    assert pd.read_parquet("p.parquet").shape == (32 * horizon, limits.FACTORS + 2)
    assert len(polars.read_parquet("p.parquet", columns=[last])) == 32 * horizon

    for shard in ("1/2", "2/2"):
        succeeded("simulate", "fit.json", *SMALL, "--shard", shard, "-o", "parts")
    first, second = (path.stat().st_size for path in sorted(Path("parts").iterdir()))
    assert first < Path("fit.json").stat().st_size / 3
    assert second < 2 * 8 * 200 * limits.FACTORS  # twice its values
    assert pq.read_table("parts").num_rows == 400
    succeeded("report", "parts", "--format", "html", "-o", "report.html")
    assert "all 200 paths" in Path("report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("substeps", [1, limits.SUBSTEPS])
def test_the_longest_horizon_and_the_most_substeps(substeps):
    horizon = limits.HORIZON // substeps
    assert 2 * horizon * substeps == limits.PATH_VALUES
    size = "--paths", 20, "--horizon", horizon, "--set", f"simulation.substeps={substeps}"
    succeeded("run", INDEXES, *CHEAP, *size, "--seed", 1)
    assert pq.read_metadata("out/paths.parquet").num_rows == 20 * limits.HORIZON
    moments = loaded("out/report.json")["factors"]["SP500"]["moments"]
    four_errors = 4 / math.sqrt(2 * 20 * horizon) + 1 / 5030  # and history's n or n - 1
    assert moments["simulated"]["std"] == pytest.approx(
        moments["historical"]["std"], rel=four_errors
    )


@pytest.mark.slow
def test_the_last_shard_of_the_most_paths():
    fit = fitted("model=gbm", "data.columns=SP500")
    volsim.simulate(fit, "d", paths=limits.PATHS, horizon=1, seed=1, shard="999999/999999")
    rows = pq.read_table("d")
    assert (rows.num_rows, rows["path"][-1].as_py()) == (1_000_002, limits.PATHS - 1)
    values = rows["SP500"].to_numpy()
    assert np.log(values).std() == pytest.approx(
        fit.history.factors["SP500"].moments.std, rel=0.003
    )
    # Paths must not repeat when their number passes 32 bits.
    same_low_bits = (limits.PATHS - 500_000) % 2**32 * 999_999 // limits.PATHS + 1
    volsim.simulate(
        fit, "e", paths=limits.PATHS, horizon=1, seed=1, shard=f"{same_low_bits}/999999"
    )
    assert not np.isin(values, pq.read_table("e")["SP500"].to_numpy()).any()


@pytest.mark.slow
def test_the_most_rows():
    write_repeating_csv(limits.ROWS, 1, digits=4)
    run_first_column(limits.ROWS - 2)


@pytest.mark.slow
def test_the_most_columns():
    write_repeating_csv(300, limits.COLUMNS, digits=4)
    run_first_column(298)


@pytest.mark.slow
def test_the_most_cells_in_the_largest_file():
    rows = limits.CELLS // 200
    write_repeating_csv(rows, 200, digits=4)
    assert 0.9 * limits.FILE_BYTES < Path("prices.csv").stat().st_size <= limits.FILE_BYTES
    run_first_column(rows - 2)


@pytest.mark.slow
def test_the_largest_fit_file():
    volsim.write_fit(fitted(), "fit.json")
    with Path("fit.json").open("ab") as file:
        file.write(b" " * (limits.FILE_BYTES - file.tell()))
    succeeded("simulate", "fit.json", *SMALL, "-o", "p.parquet")
    succeeded("report", "p.parquet", "--format", "json", "-o", "report.json")
    assert_var_is_that_of_the_rows(loaded("report.json"), "p.parquet", "SP500")


@pytest.mark.thorough
def test_the_largest_config(cli):
    levels = ",".join(["0.95"] * (limits.CONFIG_VALUES - 8))  # the rest of the text has eight
    text = f"data: {{path: {INDEXES}}}\nsimulation: {{paths: 200, horizon: 2}}\nrisk: {{levels: [{levels}]}}\n"
    Path("c.yaml").write_text(text.ljust(limits.CONFIG_BYTES, "#"))
    assert cli("run", "c.yaml").code == 0
    assert_var_is_that_of_the_rows(loaded("out/report.json"), "out/paths.parquet", "SP500")
    Path("c.yaml").write_text(text.replace("[", "[0.95,"))
    cli("run", "c.yaml").refused("200,000 values")


def test_the_deepest_config():
    nested = "[" * limits.CONFIG_DEPTH + "]" * limits.CONFIG_DEPTH
    assert YamlDocument.parse("c", f"a: {nested}").content == {"a": json.loads(nested)}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (f"paths: {limits.PATHS + 1}", "simulation.paths"),
        (f"horizon: {limits.HORIZON + 1}", "simulation.horizon"),
        (f"substeps: {limits.SUBSTEPS + 1}", "simulation.substeps"),
        (f"substeps: 2, horizon: {limits.PATH_VALUES // 4 + 1}", "2,000,000 values"),
    ],
)
def test_one_past_a_limit_of_the_simulation_is_refused(cli, settings, expected):
    cli("run", INDEXES, *CHEAP, "--set", f"simulation={{{settings}}}").refused(expected)


@pytest.mark.thorough
def test_one_factor_too_many_is_refused(cli):
    pq.write_table(pa.Table.from_pandas(random_prices(30, limits.FACTORS + 1)), "prices.parquet")
    cli("run", "prices.parquet").refused("limit of 2,000 factors")
