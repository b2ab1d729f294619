"""A tail that is folded into sums gives the figures of one that is kept whole."""

import pickle

import numpy as np
import pytest

import volsim
from tests.release.test_files import assert_holds
from tests.support import fitted
from volsim.analysis.risk import worst_losses
from volsim.analysis.risk.weights import select
from volsim.analysis.risk.worst_losses import TailPlan, WorstLosses
from volsim.core.errors import InputError

LEVELS = (0.6, 0.95, 0.99, 0.9999999)
PATHS = 300_000


@pytest.fixture
def fold_early(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return lambda: monkeypatch.setattr(worst_losses, "MOST_KEPT_WHOLE", 500)


def tail_of(losses, weights=None, pieces=1, levels=LEVELS):
    """Reduce each piece on its own, in blocks, and send it on as a cluster would."""
    plan = TailPlan(len(losses), levels, 1 if weights is None else weights.max())
    whole = WorstLosses(plan)
    for piece in np.array_split(np.arange(len(losses)), pieces):
        part = WorstLosses(plan)
        for paths in np.array_split(piece, 5):
            part.add(paths[0], losses[paths], losses[paths, None], select(weights, paths))
        whole.merge(part)
    return whole


def plain(rng):
    return 1e6 + rng.standard_t(3, PATHS), None


def tied(rng):
    return rng.standard_t(3, PATHS).round(), None


def constant(rng):
    return np.zeros(PATHS), None


def tilted(rng):
    losses = rng.standard_normal(PATHS) + 2.2 * (rng.random(PATHS) < 0.5)
    return losses, 2 / (1 + np.exp(2.2 * losses - 2.42))


def dominated_by_the_last_path(rng):
    losses, weights = rng.standard_normal(PATHS), np.ones(PATHS)
    losses[-1], weights[-1] = 9, 0.008 * PATHS
    return losses, weights / weights.mean()


def under_a_strong_view(rng):
    losses = rng.standard_normal(PATHS)
    weights = np.exp(-3 * losses)
    return losses, weights / weights.mean()


@pytest.mark.parametrize(
    "draw", [under_a_strong_view, plain, tied, constant, tilted, dominated_by_the_last_path]
)
@pytest.mark.parametrize("pieces", [1, 3, 400])
def test_folding_changes_no_figure(draw, pieces, fold_early):
    losses, weights = draw(np.random.default_rng(pieces))
    whole = tail_of(losses, weights)
    fold_early()
    folded = tail_of(losses, weights, pieces)
    assert folded.worst() == whole.worst()
    for actual, expected in zip(folded.figures(1), whole.figures(1), strict=True):
        assert (actual.var, actual.var_interval) == (expected.var, expected.var_interval)
        for field in ("es", "es_interval", "var_plain_paths", "es_plain_paths"):
            value = getattr(expected, field)
            assert getattr(actual, field) == (value and pytest.approx(value, rel=1e-11))
    figures = whole.figures(1)[:3]
    assert folded.mean_details()[0, :3] == pytest.approx([f.es for f in figures], rel=1e-11)
    var = figures[-1].var
    assert folded.excess_of_few(var) == pytest.approx(whole.excess_of_few(var), rel=1e-11)


def test_a_folded_tail_agrees_with_a_sort_and_grows_as_the_root_of_the_paths(fold_early):
    fold_early()
    sizes = []
    for paths in (100_000, 1_600_000):
        losses = np.random.default_rng(paths).standard_t(4, paths)
        tail = tail_of(losses, pieces=40, levels=(0.75,))
        sizes.append(len(pickle.dumps(tail)))
        figure, ordered = tail.figure(1, 0.75), np.sort(losses)
        assert figure.var == ordered[paths * 3 // 4 - 1]
        assert figure.es == pytest.approx(ordered[paths * 3 // 4 :].mean(), rel=1e-13)
    assert sizes[1] < 2 * 4 * sizes[0]  # a tail may hold up to twice what it needs


@pytest.mark.parametrize("direction", [1, -1])
def test_paths_that_were_sorted_are_refused_and_not_misjudged(direction, fold_early):
    fold_early()
    losses = np.sort(np.random.default_rng(1).standard_normal(PATHS))[::direction]
    with pytest.raises(InputError, match="not in the order that they were simulated in"):
        tail_of(losses, pieces=40).figure(1, 0.95)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "more",
    [
        "simulation.parameter_uncertainty=true",
        "simulation.importance_sampling=true",
        "views=[{factor: SP500, horizon: 2, mean: -0.005}]",
    ],
)
def test_a_report_is_the_same_when_its_tails_are_folded(more, fold_early):
    fit = fitted(
        "portfolio.positions={SP500: 3, NASDAQ: -1}",
        "criteria=[{factor: SP500, horizon: 2, percentile: 40, at_most: 2}]",
        more,
    )
    volsim.simulate(fit, "paths.parquet", paths=200_000, horizon=2, seed=1)
    whole = volsim.report("paths.parquet")
    fold_early()
    folded = volsim.report("paths.parquet")
    assert folded != whole  # the sums were taken in another order
    assert_holds(folded.model_dump(mode="json"), whole.model_dump(mode="json"), rel=1e-11)
