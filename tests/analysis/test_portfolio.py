import csv
import io
from pathlib import Path

import numpy as np
import pytest

import volsim
from tests.support import fitted, simulated

POSITIONS = np.array([600_000, -400_000])


@pytest.fixture
def gains(cli):
    fit = fitted("portfolio.positions={SP500: 600000, NASDAQ: -400000}")
    volsim.simulate(fit, "p", paths=30_001, horizon=20, seed=1)
    return (
        simulated(fit, paths=30_001, horizon=20)
        / np.array([f.last for f in fit.factors.values()])[:, None, None]
        - 1
    )


def test_contributions_drawdowns_and_worst_paths_are_those_of_plain_numpy(gains):
    report = volsim.report("p")
    parts = -POSITIONS[:, None] * gains[..., -1]
    order, figure = np.argsort(-parts.sum(axis=0)), report.portfolio.risk[-1]
    weights = np.clip(300.01 - np.arange(30_001), 0, 1) / 300.01
    assert list(figure.es_contributions.values()) == pytest.approx(parts[:, order] @ weights)
    assert all(
        sum(entry.es_contributions.values()) == pytest.approx(entry.es)
        for entry in report.portfolio.risk
    )
    assert [entry.path for entry in report.portfolio.worst_paths if entry.horizon == 20] == order[
        :10
    ].tolist()
    assert report.factors["SP500"].worst_paths[0].path == gains[0, :, 0].argmin()

    prices, value = (
        1 + np.pad(gains[0], [(0, 0), (1, 0)]),
        np.pad(np.tensordot(POSITIONS, gains, 1), [(0, 0), (1, 0)]),
    )
    deepest = (
        (1 - prices / np.maximum.accumulate(prices, 1)).max(1),
        (np.maximum.accumulate(value, 1) - value).max(1),
    )
    for drawdown, expected in zip(
        (report.factors["SP500"].drawdown, report.portfolio.drawdown), deepest, strict=True
    ):
        assert (drawdown.mean, drawdown.risk[-1].var) == pytest.approx(
            (expected.mean(), np.sort(expected)[-301])
        )


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("p.yaml", "portfolio: {positions: {NASDAQ: 1500.5}}"),
        ("p.yaml", "positions:\n  NASDAQ: 1500.5"),
        ("p.json", '{"NASDAQ": 1500.5}'),
        ("p.csv", "factor,position\nNASDAQ,1500.5"),
        ("p.csv", "NASDAQ;1.500,5"),
    ],
)
def test_another_portfolio_is_valued_on_the_same_paths(cli, gains, name, content):
    Path(name).write_text(content)
    portfolio = cli("report", "p", "--portfolio", name, "--format", "json").json["portfolio"]
    assert portfolio["risk"][-1]["var"] == pytest.approx(-1500.5 * np.sort(gains[1, :, -1])[300])
    Path(name).write_text(content.replace("NASDAQ", "NASDAK"))
    cli("report", "p", "--portfolio", name).refused(f"{name}, line", "did you mean NASDAQ?")


def test_a_breached_limit_exits_4_after_the_report(cli, gains):
    def report(limit):
        return cli("report", "p", "--set", f"risk.limits=[{limit}]", "--format", "json")

    (check,) = report("{factor: SP500, var: 0.5, level: 0.9, horizon: 7}").json["limits"]
    assert (check["value"], check["breached"]) == (
        pytest.approx(-np.sort(gains[0, :, 6])[3000]),
        False,
    )
    breached = report("{var: 1e9, es: 100}")
    assert (breached.code, '"breached": true' in breached.out) == (4, True)
    assert "portfolio 99% ES over 1 day" in breached.err
    report("{var: 1e9, horizon: 21}").refused("cannot be checked")
    report("{var: 1, factor: DAX}").refused("no factor DAX")


def test_the_csv_report_holds_the_same_figures(cli, gains):
    rows = list(csv.DictReader(io.StringIO(cli("report", "p", "--format", "csv").out)))
    values = {
        (row["section"], row["name"], row["statistic"], row["horizon"], row["level"]): row
        for row in rows
    }
    figure, row = (
        volsim.report("p").portfolio.risk[-1],
        values["risk", "portfolio", "es", "20", "0.99"],
    )
    assert len(values) == len(rows)
    assert tuple(float(row[key]) for key in ("value", "low", "high")) == (
        figure.es,
        *figure.es_interval,
    )
