"""Reports on weighted paths, against plain numpy, repeated paths and the normal distribution."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import SAMPLE, assert_same_report, fitted
from volsim.analysis.risk import percentiles
from volsim.analysis.risk.source import ScenarioSource
from volsim.analysis.risk.worst_losses import TailPlan, WorstLosses
from volsim.config.sections import Simulation
from volsim.core.errors import NumericalError
from volsim.core.progress import UNWATCHED
from volsim.render.spreadsheet import report_csv
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import Scenarios

PATHS = 400
TENORS = ["UST_3M", "UST_2Y", "UST_10Y", "UST_30Y"]


def tail_of(losses, weights, level, pieces=1):
    whole = WorstLosses(TailPlan(len(losses), (level,), weights.max()))
    for paths in np.array_split(np.arange(len(losses)), pieces):
        part = WorstLosses(TailPlan(len(losses), (level,), weights.max()))
        part.add(paths[0], losses[paths], losses[paths, None], weights[paths])
        whole.merge(part)
    return whole


def tilted_normal(rng, paths, shift=2.2):
    losses = rng.standard_normal(paths) + shift * (rng.random(paths) < 0.5)
    return losses, 2 / (1 + np.exp(shift * losses - shift**2 / 2))


def viewed_normal(rng, paths, mean=0.4):
    """Weights that average one, and turn draws about -mean into standard normal ones."""
    losses = rng.standard_normal(paths) - mean
    weights = np.exp(mean * losses)
    return losses, weights / weights.mean()


@pytest.mark.parametrize("draw", [tilted_normal, viewed_normal])
@pytest.mark.parametrize("level", [0.3, 0.95, 0.99])
@pytest.mark.parametrize("decimals", [1, 12])
def test_var_and_es_follow_their_definitions_however_the_paths_are_cut(draw, level, decimals):
    losses, weights = draw(np.random.default_rng(1), 2000)
    losses = losses.round(decimals)
    beyond = (losses > losses[:, None]) @ weights / len(losses)
    var = losses[beyond <= 1 - level].min()
    es = var + np.mean(weights * np.maximum(losses - var, 0)) / (1 - level)
    whole, cut = (tail_of(losses, weights, level, pieces) for pieces in (1, 37))
    [figure] = whole.figures(1)
    assert (figure.var, figure.es) == (var, pytest.approx(es, rel=1e-12))
    assert (cut.figures(1), cut.worst(10)) == ([figure], whole.worst(10))
    assert cut.mean_details().item() == pytest.approx(es, rel=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize("draw", [tilted_normal, viewed_normal])
def test_intervals_cover_and_the_worth_is_the_fall_in_variance(draw):
    rng, runs, paths, level = np.random.default_rng(2), 1500, 5000, 0.975
    figures = [tail_of(*draw(rng, paths), level).figures(1)[0] for _ in range(runs)]
    normal, tail = stats.norm(), 1 - level
    var = normal.ppf(level)
    es = normal.pdf(var) / tail
    plain_variances = {
        "var": level * tail / normal.pdf(var) ** 2,
        "es": (1 + var * es - es**2 + level * (es - var) ** 2) / tail,
    }
    for name, truth in {"var": var, "es": es}.items():
        values, intervals, worth = (
            np.array([getattr(figure, name + suffix) for figure in figures])
            for suffix in ("", "_interval", "_plain_paths")
        )
        assert 0.93 < np.mean((intervals[:, 0] < truth) & (truth < intervals[:, 1])) < 0.97
        actual = plain_variances[name] / np.mean((values - truth) ** 2)
        assert np.median(worth) == pytest.approx(actual, rel=4 * (2 / runs) ** 0.5)


def test_one_heavy_path_leaves_no_interval():
    weights = np.append(np.full(99, 0.5), 50.5)
    [figure] = tail_of(np.arange(100.0), weights, 0.9).figures(1)
    assert (figure.var, figure.es, figure.var_interval) == (99, 99, None)
    assert figure.reason == "too few paths for an interval"


def equities():
    return fitted(
        "model=gbm",
        "dependence=ccc",
        "portfolio.positions={SP500: 100, NASDAQ: -40}",
        "criteria={factor: SP500, horizon: 10, percentile: 10, at_least: 0.9}",
    )


def curve():
    settings = f"data.columns={TENORS}", f"curves.UST={{tenors: {TENORS}}}", "dependence=ccc"
    return fitted(*settings, data=SAMPLE / "us_treasury_monthly.csv")


def paths_of(fit):
    scenarios = Scenarios(fit, Simulation(paths=PATHS, horizon=12, seed=1))
    return scenarios.header, np.concatenate([b.values for b in scenarios.blocks(1)], axis=1)


def measure(header, values, weights, block=64, threads=1, **options):
    paths = values.shape[1]
    settings = header.simulation.model_copy(update={"paths": paths})
    cuts = [slice(first, first + block) for first in range(0, paths, block)]
    blocks = [Block(c.start, values[:, c], None if weights is None else weights[c]) for c in cuts]
    header = header.model_copy(update={"simulation": settings})
    source = ScenarioSource(header, blocks, lambda each: [each])
    return source.measure(header.fit.config, True, threads, UNWATCHED, **options)


def without(content, keys):
    """Drop some keys, and rename the rest so that risk is compared to its rounding too."""
    if isinstance(content, dict):
        return {str(key).upper(): without(x, keys) for key, x in content.items() if key not in keys}
    return [without(x, keys) for x in content] if isinstance(content, list) else content


@pytest.mark.thorough
@pytest.mark.parametrize("fit", [equities, curve])
def test_integer_weights_equal_repeated_paths(fit):
    header, values = paths_of(fit())
    counts = np.random.default_rng(3).multinomial(PATHS, np.full(PATHS, 1 / PATHS))
    # Paths of no weight are copies of one that has some, so that the extremes are the same.
    values[:, counts == 0] = values[:, [counts.argmax()]]
    weighted, sample = measure(header, values, counts.astype(float))
    repeated, plain_sample = measure(header, values.repeat(counts, axis=1), None)
    of_error = {"var_interval", "es_interval", "interval", "var_plain_paths", "es_plain_paths"}
    others = {"weighted", "effective_paths", "worst_paths", "checks", "warnings", "reason"}
    actual, expected = (without(x.model_dump(), of_error | others) for x in (weighted, repeated))
    assert_same_report(actual, expected)
    assert [c.value for c in weighted.checks] == pytest.approx([c.value for c in repeated.checks])
    assert weighted.effective_paths == pytest.approx(PATHS**2 / (counts**2).sum())
    assert (weighted.weighted, repeated.weighted, repeated.effective_paths) == (True, False, PATHS)

    name = next(iter(header.fit.factors))
    band, plain_band = (each.acf(name, "absolute", 3) for each in (sample, plain_sample))
    assert band.pooled == pytest.approx(plain_band.pooled)
    levels = values[0].repeat(counts, axis=0)[:, np.array(sample.steps) - 1]
    fan = np.quantile(levels, [0.051, 0.501], axis=0, method="inverted_cdf")
    assert sample.fan(name, [0.051, 0.501]) == pytest.approx(fan)


@pytest.mark.parametrize("block", [64, 20_000])
def test_a_path_of_negligible_weight_is_no_explosion(block):
    fit = fitted("model=gbm", "data.columns=SP500")
    scenarios = Scenarios(fit, Simulation(paths=20_000, horizon=10, seed=1))
    values, weights = scenarios.block(range(20_000)).values, np.ones(20_000)
    values[0, 777, -1] *= 12

    def fails(weight):
        weights[777] = weight
        report, _ = measure(scenarios.header, values, weights, block)
        return {check.name for check in report.failed_checks}

    assert fails(1.0) == {"extremes"}
    assert not fails(1e-9)


@pytest.mark.thorough
def test_the_pnl_file_has_the_weights_and_no_figure_depends_on_the_blocks(tmp_path):
    header, values = paths_of(equities())
    weights = np.random.default_rng(4).uniform(0, 2, PATHS)
    report, _ = measure(header, values, weights, pnl=tmp_path / "pnl.csv")
    table = pd.read_csv(tmp_path / "pnl.csv").query("step == 12")
    assert table.weight.to_numpy() == pytest.approx(weights)
    mean = np.average(table.pnl, weights=weights)
    assert report.portfolio.returns[-1].mean_pnl == pytest.approx(mean)
    other, _ = measure(header, values, weights, block=7, threads=2)
    assert_same_report(other.model_dump(), report.model_dump())
    assert "effective_paths" in report_csv(report)
    assert "es_plain_paths" in report_csv(report)


@pytest.mark.thorough
def test_percentiles_of_the_first_paths_rescale_their_weights(monkeypatch):
    monkeypatch.setattr(percentiles, "_MOST_VALUES", 1)
    monkeypatch.setattr(percentiles, "_FEWEST_KEPT", 250)
    header, values = paths_of(equities())
    weights = np.linspace(0.1, 1.9, PATHS)
    report, _ = measure(header, values, weights)
    ratios = values[0, :, 9] / header.fit.factors["SP500"].last
    table = {q.percentile: q.value for q in report.factors["SP500"].quantiles if q.horizon == 10}
    percentile = partial(np.percentile, method="inverted_cdf")
    expected = percentile(ratios[:250], list(table), weights=weights[:250])
    assert list(table.values()) == pytest.approx(expected)
    assert report.criteria[0].value == pytest.approx(percentile(ratios, 10, weights=weights))


@pytest.mark.thorough
@pytest.mark.parametrize("weight", [np.nan, np.inf, -1.0])
def test_a_weight_that_is_no_probability_is_refused(weight):
    weights = np.ones(PATHS)
    weights[70] = weight
    with pytest.raises(NumericalError, match="the weight of path 70 "):
        measure(*paths_of(equities()), weights)
