from functools import partial

import numpy as np
import pytest

from tests.support import fitted, index_returns, simulated
from volsim.analysis.risk import sample as sampling
from volsim.analysis.risk.accumulator import ReportAccumulator, accumulate
from volsim.analysis.risk.plan import ReportPlan
from volsim.config.sections import Risk, Simulation
from volsim.simulation.scenarios import Scenarios


@pytest.mark.parametrize("output", ["levels", "changes"])
def test_the_sample_is_the_first_paths_however_they_were_gathered(monkeypatch, output):
    monkeypatch.setattr(sampling, "_MOST_PATHS", 100)
    monkeypatch.setattr(sampling, "_MOST_CHANGES", 70 * 40)
    fit = fitted()
    scenarios = Scenarios(fit, Simulation(paths=200, horizon=40, seed=1, output=output))
    empty = partial(ReportAccumulator, ReportPlan(scenarios.header, Risk()), charts=True)
    sample = accumulate(
        empty, lambda block: [block], scenarios.blocks(1, 32), 2, lambda done: None
    ).sample

    levels, last = simulated(fit, paths=100, horizon=40)[1], fit.factors["NASDAQ"].last
    fan = np.quantile(levels[:, np.array(sample.steps) - 1], [0.05, 0.5], axis=0)
    assert sample.fan("NASDAQ", [0.05, 0.5]) == pytest.approx(fan)
    assert sample.gains("NASDAQ", 10) == pytest.approx(levels[:, 9] / last - 1)

    changes = np.diff(np.log(levels[:70]), prepend=np.log(last))
    assert sample.change_quantiles("NASDAQ", [0.01]) == pytest.approx(np.quantile(changes, [0.01]))
    band, sizes = sample.acf("NASDAQ", "absolute", 3), abs(changes)
    by_path, common = sizes - sizes.mean(axis=1, keepdims=True), sizes - sizes.mean()
    second = (by_path[:, 2:] * by_path[:, :-2]).sum(axis=1) / (by_path**2).sum(axis=1)
    assert [band.low[1], band.high[1]] == pytest.approx(np.quantile(second, [0.05, 0.95]))
    assert band.pooled[1] == pytest.approx((common[:, 2:] * common[:, :-2]).mean() / common.var())


def test_the_fit_keeps_quantiles_of_history_no_further_out_than_it_has_data():
    kept = fitted("model=gbm", "data.start=2018-01-01").history.factors["SP500"].quantiles
    assert 1 / 252 < kept.probabilities[0] < 2 / 252
    kept = fitted().history.factors["SP500"].quantiles
    below = (index_returns().changes[:, None] < kept.values).mean(axis=0)
    assert below == pytest.approx(kept.probabilities, abs=3 / 5030)
