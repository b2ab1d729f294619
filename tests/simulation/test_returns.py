"""Simple returns as the output, since the row before or since today."""

import numpy as np
import pandas as pd
import pytest

import volsim
from tests.support import SAMPLE, fitted, simulated

OUTPUTS = "returns", "cumulative_returns"
LAYOUTS = {}, {"steps": [1, 7, 513, 600]}, {"substeps": 3}, {"substeps": 3, "steps": [2, 600]}


def prices():
    return fitted("model=gbm", "portfolio.positions={SP500: 6, NASDAQ: -4}")


def rates():
    settings = "model=vasicek", "data.columns=GS10", "portfolio.positions.GS10=-5"
    return fitted(*settings, data=SAMPLE / "us_rates_monthly.csv")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("make_fit", [prices, rates])
def test_returns_follow_from_the_levels_of_the_same_paths(make_fit, output, layout):
    fit, settings = make_fit(), {"paths": 20, "horizon": 600, **layout}
    factor, levels = next(iter(fit.factors.values())), simulated(fit, **settings)[0]
    before = np.insert(levels[:, :-1], 0, factor.last, axis=1)
    base = before if output == "returns" else factor.last
    expected = levels / base - 1 if factor.kind == "price" else levels - base
    np.testing.assert_allclose(simulated(fit, output=output, **settings)[0], expected, atol=1e-12)


def figures(fit, file, settings, shards=(None,)):
    """Every number that a report gives of the factors and the portfolio."""
    overrides = {f"simulation.{key}": value for key, value in settings.items()}
    for shard in shards:
        volsim.simulate(fit, file, paths=300, horizon=42, seed=1, shard=shard, overrides=overrides)
    report = volsim.report(file).model_dump(include={"factors", "portfolio", "correlation"})
    return list(numbers_in(report))


def numbers_in(value):
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from numbers_in(item)
    elif isinstance(value, int | float):
        yield value


@pytest.mark.parametrize("layout", [{}, {"substeps": 3}, {"substeps": 2, "steps": [5, 42]}])
@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("make_fit", [prices, rates])
def test_the_report_is_that_of_the_levels(tmp_path, make_fit, output, layout):
    expected = figures(make_fit(), tmp_path / "levels.parquet", layout)
    actual = figures(make_fit(), tmp_path / "returns.arrow", {"output": output, **layout})
    assert actual == pytest.approx(expected, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("output", OUTPUTS)
def test_shards_of_month_ends_in_float32_give_the_same_report(tmp_path, output):
    expected = figures(prices(), tmp_path / "levels.parquet", {"steps": [21, 42]})
    settings = {"output": output, "steps": "monthly", "precision": "float32"}
    actual = figures(prices(), tmp_path / "parts", settings, shards=("1/2", "2/2"))
    assert actual == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_a_csv_file_holds_the_returns(tmp_path):
    overrides = ["simulation.output=returns"]
    volsim.simulate(prices(), tmp_path / "r.csv", paths=3, horizon=5, seed=1, overrides=overrides)
    expected = np.expm1(simulated(prices(), paths=3, horizon=5, output="changes")[0]).ravel()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "r.csv")["SP500"], expected, atol=1e-15)


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_return_that_rounds_to_a_total_loss_is_reported_with_a_warning(tmp_path, output):
    crash = "stress.moves={factor: SP500, step: 2, change: -20}"
    overrides = [crash, f"simulation.output={output}", "simulation.precision=float32"]
    fit = fitted("model=gbm", "data.columns=SP500")
    volsim.simulate(fit, tmp_path / "p", paths=200, horizon=3, seed=1, overrides=overrides)
    report = volsim.report(tmp_path / "p")
    assert report.factors["SP500"].risk[-1].var == pytest.approx(1, abs=1e-7)
    assert any("200 paths come so near -100%" in warning for warning in report.warnings)
