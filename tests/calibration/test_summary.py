"""The readable forms of a fit: its summary, its repr, and its daily residuals."""

import os
import pty
import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import volsim
from tests.support import FIXTURES, INDEXES, SAMPLE, VOLSIM, column, fitted

GARCH = "model={name: garch, innovations: normal}"


def row(table, label):
    return next(line.split() for line in table.splitlines() if line.split()[:1] == [label])


def test_the_table_has_each_parameter_and_compares_the_long_run_volatility_with_history():
    fit = fitted(GARCH, "data.columns=SP500")
    table, values = str(fit.summary()), fit.factors["SP500"].parameters
    for name, value in values.items():
        error = fit.factors["SP500"].standard_errors[name]
        assert [*map(float, row(table, name)[1:])] == pytest.approx(
            [value, error, value / error], rel=0.02
        )
    persistence = values["alpha"] + values["beta"]
    long_run = np.sqrt(252 * values["omega"] / (1 - persistence))
    historical = np.sqrt(252) * np.diff(np.log(column(INDEXES, "SP500"))).std()
    half_life = np.log(0.5) / np.log(persistence)
    assert row(table, "SP500")[1:] == [
        "5,030", f"{persistence:.4f}", f"{half_life:.1f}", f"{long_run:.1%}", f"{historical:.1%}"
    ]  # fmt: skip


def test_a_parameter_without_an_error_says_why():
    table = str(fitted("model={name: gjr, fixed: {nu: 8}}", "data.columns=SP500").summary())
    assert row(table, "nu") == ["nu", "8", "fixed", "-"]
    assert "on a bound" in " ".join(row(table, "alpha"))


@pytest.mark.parametrize("model", ["bekk", "historical", "igarch"])
@pytest.mark.thorough
def test_models_without_some_figures_still_have_a_table(model):
    table = str(fitted(f"model={model}", "data.window=1000").summary())
    assert len(row(table, "NASDAQ")) == 6
    assert not re.search("nan|None", table)


def test_a_fit_prints_as_one_line():
    expected = "<Fit of SP500: gjr(skew_t), NASDAQ: gjr(skew_t); dependence: dcc(t); converged>"
    assert repr(fitted()) == str(fitted()) == expected


def test_the_command_writes_the_table_and_keeps_a_fit_named_json(cli, tmp_path):
    shown = cli("calibrate", INDEXES, "--format", "table", "-o", "fit.json")
    summary = str(volsim.read_fit("fit.json").summary())
    for label in ("beta", "nu", "SP500", "NASDAQ"):
        assert row(shown.out, label) == row(summary, label)
    assert cli("calibrate", INDEXES, "--format", "table", "-o", "fit.txt").out == ""
    assert (tmp_path / "fit.txt").read_text() == shown.out
    assert cli("calibrate", INDEXES).err == ""
    (tmp_path / "data.csv").write_bytes(INDEXES.read_bytes())
    cli("calibrate", "data.csv", "--format", "table", "-o", "data.csv").refused("would overwrite")
    cli("calibrate", "data.csv", "--residuals", "data.csv").refused("would overwrite")
    cli("calibrate", "data.csv", "--residuals", "-").refused("a file of its own")


def test_a_terminal_gets_the_table_on_standard_error():
    screen, terminal = pty.openpty()
    done = subprocess.run([*VOLSIM, "calibrate", INDEXES], stdout=subprocess.PIPE, stderr=terminal)
    os.close(terminal)
    assert done.stdout.startswith(b"{")
    assert b"The fit converged" in os.read(screen, 4096)
    os.close(screen)


def test_the_residuals_follow_the_garch_recursion(cli):
    arguments = "--set", GARCH, "--set", "data.columns=SP500", "--residuals", "days.csv"
    values = cli("calibrate", INDEXES, *arguments).json["factors"]["SP500"]["parameters"]
    errors = np.diff(np.log(column(INDEXES, "SP500"))) - values["mu"]
    variances = [values["omega"] + (values["alpha"] + values["beta"]) * np.mean(errors**2)]
    for error in errors[:-1]:
        variances.append(
            values["omega"] + values["alpha"] * error**2 + values["beta"] * variances[-1]
        )
    days = pd.read_csv("days.csv")
    assert (days.date.iloc[0], days.date.iloc[-1]) == ("1999-01-05", "2018-12-31")
    np.testing.assert_allclose(days.volatility, np.sqrt(variances), rtol=1e-10)
    np.testing.assert_allclose(days.std_residual, errors / np.sqrt(variances), atol=1e-9)


def test_each_factor_has_residuals_on_its_own_dates(tmp_path):
    stocks = SAMPLE / "us_stocks.csv"
    fit = fitted(data=stocks)
    table = volsim.residuals(fit, stocks, tmp_path / "days.parquet")
    days = pd.read_parquet(tmp_path / "days.parquet")
    assert days.equals(table.to_pandas())
    assert days.groupby("factor").size().to_dict() == {
        n: f.observations for n, f in fit.factors.items()
    }
    with pytest.raises(volsim.InputError, match="the data hold SP500"):
        volsim.residuals(fit, INDEXES)


def test_undated_residuals_are_numbered():
    config = {
        "data": {"path": FIXTURES / "dem_gbp_returns.csv", "kind": "log_returns", "percent": True}
    }
    table = volsim.residuals(volsim.calibrate(config), config)
    assert table["observation"].to_pylist() == list(range(1, 1975))
