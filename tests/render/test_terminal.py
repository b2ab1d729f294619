"""What a report prints by default and with --details, and how text is laid out."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import volsim
from tests.support import INDEXES, SAMPLE, fitted
from volsim.render.columns import width_of
from volsim.render.document import Cell, Document, Section, Table
from volsim.render.terminal import to_text

NAMES = [f"STOCK{number:02}" for number in range(30)]


@pytest.fixture
def wide(cli):
    """Thirty stocks. The last is the most volatile, and each has a move that looks like a split."""
    returns = np.random.default_rng(0).normal(0, np.linspace(0.01, 0.02, 30), (400, 30))
    returns[np.arange(30) + 100, np.arange(30)] = np.log(0.1)
    dates = pd.bdate_range("2020-01-01", periods=400, name="date")
    pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, NAMES).to_csv("wide.csv")
    config = {
        "data": {"path": "wide.csv"},
        "model": "gbm",
        "dependence": {"name": "ccc", "copula": "gaussian"},
        "simulation": {"paths": 300, "horizon": "1y", "seed": 1},
        "portfolio": {"currency": "JPY", "positions": {n: 1e10 * i for i, n in enumerate(NAMES)}},
        "risk": {
            "limits": [{"factor": n, "level": 0.99, "horizon": 1, "var": 0.01} for n in NAMES]
        },
    }
    Path("wide.yaml").write_text(json.dumps(config))
    return "run", "wide.yaml", "--no-html", "--no-paths"


@pytest.mark.thorough
def test_thirty_factors_take_sixty_lines_and_the_details_hold_them_all(cli, wide):
    brief = cli(*wide)
    report = json.loads(Path("out/report.json").read_text())
    printed = brief.out + brief.err
    assert brief.code == 4
    assert len(printed.splitlines()) <= 60
    assert "Action is needed: 30 of 30 limits are breached" in brief.out
    assert "losses in JPY" in brief.out
    assert "paths of 1 year" in brief.out
    assert not re.search(r"\d steps?\b", brief.out)
    for figure in report["portfolio"]["risk"]:  # each on one line, although that is over 80 columns
        if figure["level"] == 0.95:
            low, high = figure["var_interval"]
            assert re.search(rf"{figure['var']:,.0f} +{low:,.0f} to {high:,.0f} ", brief.out)
    assert printed.count("looks like a split") == 1

    details = cli(*wide, "--details")
    assert (details.out + details.err).count("looks like a split") == 30
    for title in ("Limits", "ES contributions", "Factor risk", "Percentiles", "Drawdowns"):
        section = re.split(r"\n\n(?=\S)", details.out.partition(f"\n\n{title}")[2])[0]
        assert all(name in section for name in NAMES), title


@pytest.mark.thorough
def test_without_a_portfolio_the_riskiest_factors_come_first(cli, wide):
    brief = cli(*wide, "--set", "portfolio=null", "--set", "risk.limits=[]")
    factors = json.loads(Path("out/report.json").read_text())["factors"]
    riskiest = sorted(factors, key=lambda name: -factors[name]["risk"][-1]["var"])
    listed = re.findall(r"^  (STOCK\d+)", brief.out.partition("Factor risk")[2], re.M)
    assert listed[:3] == riskiest[:3]
    assert len((brief.out + brief.err).splitlines()) <= 60


@pytest.mark.parametrize("quiet", [[], ["-q"]])
def test_a_run_prints_a_warning_once(cli, quiet):
    settings = (
        "model=gbm",
        "simulation={paths: 100, horizon: 2, seed: 1, parameter_uncertainty: true}",
    )
    outcome = cli("run", INDEXES, "--no-html", *quiet, *(f"--set={each}" for each in settings))
    assert (outcome.out + outcome.err).count("paths share 128 draws") == 1
    assert ("standard error" in outcome.out) == (not quiet)


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({"horizon": 252}, ["1 day", "10 days", "1 year"]),
        (
            {"horizon": 300, "steps": "monthly", "calendar": "NYSE"},
            ["1 month", "1 year", "14 months"],
        ),
    ],
)
def test_horizons_are_named_as_durations(settings, names, tmp_path):
    overrides = {f"simulation.{key}": value for key, value in settings.items()}
    volsim.simulate(fitted("model=gbm"), tmp_path / "p", paths=16, seed=1, overrides=overrides)
    report = volsim.report(tmp_path / "p")
    horizons = sorted({figure.horizon for figure in report.factors["SP500"].risk})
    assert [report.horizon_names[horizon] for horizon in horizons] == names


def test_no_interval_passes_the_whole_of_a_price_or_of_a_long_portfolio(tmp_path):
    fit = fitted(
        "model={name: gbm, fixed: {mu: 0, sigma: 1.3}}", "portfolio.positions={SP500: 7, NASDAQ: 3}"
    )
    ends = []
    for seed in range(8):
        volsim.simulate(fit, tmp_path / "p", paths=100, horizon=756, seed=seed)
        report = volsim.report(tmp_path / "p", overrides={"risk.levels": 0.95})
        factor = report.factors["SP500"]
        figures = factor.risk[-1], factor.drawdown.risk[0], report.portfolio.risk[-1]
        ends.append([figure.es_interval[1] for figure in figures])
    assert np.max(ends, axis=0).tolist() == [1, 1, 10]  # which a normal interval would have passed


def test_no_interval_passes_the_floor_of_a_rate(tmp_path):
    model = "model={name: cir, shift: 0.1, fixed: {speed: 0.3, mean: 1, sigma: 0.8}}"
    fit = fitted(model, "data.columns=GS10", data=SAMPLE / "us_rates_monthly.csv")
    ends = []
    for seed in range(8):
        volsim.simulate(fit, tmp_path / "p", paths=100, horizon=240, seed=seed)
        factor = volsim.report(tmp_path / "p", overrides={"risk.levels": 0.95}).factors["GS10"]
        ends.append(factor.risk[-1].es_interval[1])
    assert max(ends) == factor.last + 0.1


def lines_of(table, **options):
    return to_text(Document("", [], [Section("Title", parts=[table])]), **options).splitlines()[2:]


def test_prose_wraps_and_figures_do_not():
    prose, figure = "a sentence of some length " * 6, "1,000,000,000 to 2,000,000,000"
    lines = lines_of(Table(["Finding"], ["Interval"], [[prose.strip(), figure]]))
    assert max(map(len, lines)) == 80
    assert lines[2].endswith(figure)
    assert " ".join(lines[2:]).replace(figure, "").split() == prose.split()
    assert lines_of(Table([], list("abcd"), [[figure] * 4]))[2].count(figure) == 4


def test_columns_line_up_under_wide_signs_and_colour():
    table = Table(["Name"], ["VaR"], [["吉野家", Cell("1.0", "red")], ["Zu\u0308rich", "22.5"]])
    plain, coloured = lines_of(table), lines_of(table, colour=True)
    assert len(set(map(width_of, plain))) == 1
    assert coloured != plain == [re.sub(r"\x1b\[[\d;]*m", "", line) for line in coloured]


@pytest.mark.parametrize("lines_before", [0, 7])
def test_a_brief_counts_what_it_leaves_out(lines_before):
    table = Table(["Row"], [], [[f"row {number}"] for number in range(500)], fewest_rows=3)
    warnings = [f"trouble: of the kind {'x' * number}" for number in range(1, 91)]
    document = Document(
        "", ["A line"], [], brief=[Section("Rows", parts=[table])] * 2, warnings=warnings
    )
    text = to_text(document, lines_before=lines_before)
    assert len(text.splitlines()) <= 60 - lines_before
    assert text.count("row ") + int(re.search(r"and (\d+) more\n", text)[1]) == 500
    assert text.count("trouble") + int(re.search(r"(\d+) more warnings", text)[1]) == 90
