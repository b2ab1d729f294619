"""Views in the report, against the scenario file and the file of probabilities."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import volsim
from tests.support import INDEXES, ROOT, assert_same_report, fitted, process
from volsim.analysis.risk.source import ScenarioSource
from volsim.config.views import View
from volsim.core.errors import InputError
from volsim.core.progress import UNWATCHED
from volsim.render.spreadsheet import report_csv

GBM = "model=gbm", "dependence=ccc", "portfolio.positions={SP500: 100}"
SIZE = {"paths": 4000, "horizon": 10, "seed": 1}
RUN = *GBM, *(f"simulation.{key}={value}" for key, value in SIZE.items())
VIEWS = (
    "views=[{factor: SP500, horizon: 2w, mean: -0.01},"
    " {factor: SP500, horizon: 10, below: -0.05, probability: {at_least: 0.2}},"
    " {factor: NASDAQ, horizon: 5, volatility: 0.04}]"
)


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    path = tmp_path_factory.mktemp("views") / "paths.parquet"
    volsim.simulate(fitted(*GBM), path, **SIZE)
    return path


def returns_at(path, name, step):
    levels = pd.read_parquet(path).query(f"step == {step}")[name].to_numpy()
    return levels / fitted(*GBM).factors[name].last - 1


def shortfall(losses, probabilities, level):
    """Rockafellar and Uryasev's minimum, which needs no convention for the quantile."""
    edges = np.sort(losses)[len(losses) // 2 :]
    return min(edge + probabilities @ (losses - edge).clip(0) / (1 - level) for edge in edges)


def test_the_views_hold_under_the_written_probabilities(paths, tmp_path):
    report = volsim.report(paths, weights=tmp_path / "w.csv", overrides=[VIEWS])
    table = pd.read_csv(tmp_path / "w.csv")
    assert table.path.tolist() == list(range(4000))
    sp500, nasdaq = returns_at(paths, "SP500", 10), returns_at(paths, "NASDAQ", 5)

    def statistics(p):
        return [p @ sp500, p @ (sp500 < -0.05), np.cov(nasdaq, aweights=p, ddof=0) ** 0.5]

    posterior = statistics(table.probability.to_numpy())
    assert posterior == pytest.approx([-0.01, 0.2, 0.04], abs=1e-8)
    assert [view.posterior for view in report.views] == pytest.approx(posterior)
    assert [v.prior for v in report.views] == pytest.approx(statistics(np.full(4000, 1 / 4000)))
    assert report.views_effect.portfolio_before == volsim.report(paths).portfolio.risk
    assert "view_posterior,SP500,probability below -0.05,10" in report_csv(report)
    assert not any("effective paths" in warning for warning in report.warnings)


def test_the_risk_after_is_that_of_the_probabilities(paths, tmp_path):
    report = volsim.report(paths, weights=tmp_path / "w.parquet", overrides=[VIEWS])
    probabilities = pd.read_parquet(tmp_path / "w.parquet").probability.to_numpy()
    figure, losses = report.portfolio.risk[-1], -100 * returns_at(paths, "SP500", 10)
    assert figure.es == pytest.approx(shortfall(losses, probabilities, figure.level))


def test_the_paths_weights_are_the_prior(paths):
    """A view on a probability scales the prior by one number in its event, and by another outside."""
    config = fitted(*GBM).config.model_copy(
        update={"views": [View(factor="SP500", horizon=10, below=0, probability=0.7)]}
    )
    prior, falls = np.tile([0.5, 1.5], 2000), returns_at(paths, "SP500", 10) < 0
    with paths.open("rb") as file:
        plain = ScenarioSource.of_file("paths", file)
        (block,) = (block for piece in plain.pieces for block in plain.blocks_of(piece))
    source = ScenarioSource(plain.header, [replace(block, weights=prior)], lambda piece: [piece])
    report, _ = source.measure(config, False, 1, UNWATCHED)
    posterior = prior * np.where(falls, 0.7 / prior[falls].sum(), 0.3 / prior[~falls].sum())
    assert report.views[0].prior == pytest.approx(np.average(falls, weights=prior))
    figure, losses = report.portfolio.risk[-1], -100 * returns_at(paths, "SP500", 10)
    assert figure.es == pytest.approx(shortfall(losses, posterior, figure.level))


def test_a_bound_that_holds_anyway_changes_no_figure(paths):
    view = "views={factor: SP500, horizon: 10, volatility: {at_most: 0.5}}"
    report = volsim.report(paths, overrides=[view])
    assert not report.views[0].binding
    assert report.model_copy(update={"views": [], "views_effect": None}) == volsim.report(paths)


def test_without_views_the_paths_are_equally_likely(paths, tmp_path):
    assert volsim.report(paths, weights=tmp_path / "w.csv") == volsim.report(paths)
    assert pd.read_csv(tmp_path / "w.csv").probability.to_numpy() == pytest.approx(1 / 4000)


def test_a_view_on_a_level_is_in_its_own_unit(tmp_path):
    fit = fitted("model=abm", "dependence=ccc", "data.kind=levels")
    volsim.simulate(fit, tmp_path / "levels", **SIZE)
    volsim.simulate(fit, tmp_path / "changes", **SIZE, overrides=["simulation.output=changes"])
    view = "views={factor: SP500, horizon: 10, mean: 2490}"
    volsim.report(tmp_path / "changes", weights=tmp_path / "w.csv", overrides=[view])
    levels = pd.read_parquet(tmp_path / "levels").query("step == 10").SP500.to_numpy()
    assert levels @ pd.read_csv(tmp_path / "w.csv").probability == pytest.approx(2490, abs=1e-8)


@pytest.mark.thorough
def test_every_source_of_paths_gives_the_same_report(paths, tmp_path):
    expected = volsim.report(paths, overrides=[VIEWS]).model_dump(mode="json")
    volsim.simulate(fitted(*GBM), tmp_path / "p.arrow", **SIZE)
    for shard in ("1/2", "2/2"):
        volsim.simulate(fitted(*GBM), tmp_path / "parts", **SIZE, shard=shard)
    reports = [
        volsim.report(tmp_path / "p.arrow", overrides=[VIEWS], pnl=tmp_path / "pnl.csv"),
        volsim.report(tmp_path / "parts", overrides=[VIEWS]),
        volsim.run(INDEXES, tmp_path / "a", overrides=[*RUN, VIEWS]),
        volsim.run(INDEXES, tmp_path / "b", overrides=[*RUN, VIEWS], write_paths=False),
    ]
    piped = process("report", "-", "--set", VIEWS, "--format", "json", input=paths.read_bytes())
    for report in (json.loads(piped.stdout), *(each.model_dump(mode="json") for each in reports)):
        assert_same_report(report, expected)
    assert len(pd.read_csv(tmp_path / "pnl.csv")) == 2 * 4000
    assert "Risk before and after the views" in (tmp_path / "a" / "report.html").read_text()
    with pytest.raises(InputError, match="reweighted by `views`"):
        volsim.explain(tmp_path / "a", tmp_path / "b")


def test_a_strong_view_warns_that_few_paths_are_left(paths):
    report = volsim.report(paths, overrides=["views={factor: SP500, horizon: 10, mean: -0.08}"])
    assert report.views_effect.effective_paths_after < 400
    assert "effective paths of 4,000" in report.warnings[0]


def test_a_check_that_only_the_views_fail_is_put_down_to_them(tmp_path):
    volsim.simulate(fitted(*GBM), tmp_path / "p", paths=2000, horizon=250, seed=1)
    view = "views={factor: SP500, horizon: 250, mean: -0.25}"
    assert not volsim.report(tmp_path / "p").failed_checks
    warnings = volsim.report(tmp_path / "p", overrides=[view]).warnings
    assert any("fail only under the views" in text and "SP500" in text for text in warnings)


@pytest.mark.parametrize(
    ("views", "message"),
    [
        (["mean: 2"], "views[0] (a mean of SP500 at step 10) lies outside the scenarios"),
        (["mean: 0", "below: -0.9, probability: 0.1"], "views[1] (a probability of SP500 at"),
        (["volatility: 0.3"], "lies outside the scenarios"),
        (["mean: 0.05", "volatility: 0.04", "below: 0, probability: 0.9"], "step 10) conflict"),
        (["mean: 0, volatility: 0.1"], "give one of"),
        (["probability: 0.1"], "goes together with"),
        (["below: -0.1, probability: 15"], "between 0 and 1"),
        (["below: -20, probability: 0.1"], "give -0.2 for a 20% fall"),
        (["mean: {at_lest: 0}"], "at_least"),
        (["mean: high"], "should be a number"),
        (["volatility: -0.1"], "greater than 0"),
    ],
)
def test_a_bad_view_is_named(paths, views, message):
    listed = ", ".join(f"{{factor: SP500, horizon: 10, {view}}}" for view in views)
    with pytest.raises(InputError, match=re.escape(message)):
        volsim.report(paths, overrides=[f"views=[{listed}]"])


def test_a_view_beyond_the_paths_is_refused_before_fitting(tmp_path):
    view = "views={factor: SP500, horizon: 1m, mean: 0}"
    with pytest.raises(InputError, match=r"views\[0\] needs step 21, but the paths end at step 10"):
        volsim.run(INDEXES, tmp_path / "out", overrides=[*RUN, view])
    assert not (tmp_path / "out").exists()


@pytest.mark.thorough
def test_the_manuals_example_minimises_the_shortfall_under_the_view(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(
        r"^```python\n(.*?)^```", (ROOT / "docs/views.md").read_text(), re.S | re.M
    )
    exec(code, names := {})
    returns, probabilities, model = (names[key] for key in ("returns", "probabilities", "model"))
    assert probabilities @ (returns.SP500 < -0.08) == pytest.approx(0.1, abs=1e-8)
    risk = [
        shortfall(-returns.to_numpy() @ weights, probabilities, 0.95)
        for weights in (model.weights_, [0, 1], [0.5, 0.5], [1, 0])
    ]
    assert risk[0] == pytest.approx(model.problem_values_["risk"], rel=1e-5)
    assert risk[0] <= min(risk) + 1e-7
