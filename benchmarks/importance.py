"""Benchmarks of importance sampling against plain paths."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import volsim
from benchmarks import workloads
from benchmarks.harness import Row, duration, medians
from volsim.analysis.risk.aim import tilt_for
from volsim.api._arguments import ready_to_simulate
from volsim.numerics.arrays import Vector
from volsim.simulation.scenarios import Scenarios

_LEVEL, _FACTORS = 0.99, 13
_TARGETS = {1: 15, 10: 6, 250: 3}


def _losses(fit: volsim.Fit) -> tuple[Vector, Vector]:
    """Run any pilot and the simulation, and return each path's loss and weight."""
    losses, weights = [], []
    for block in Scenarios(fit, fit.config.simulation, tilt_for(fit)).blocks(1):
        losses.append(-block.values[..., -1].sum(axis=0))
        weights.append(np.ones(block.paths) if block.weights is None else block.weights)
    return np.concatenate(losses), np.concatenate(weights)


def _es_variance(losses: Vector, weights: Vector) -> float:
    """Return the asymptotic variance of the ES (Sun and Hong, 2010)."""
    order = np.argsort(-losses)
    var = losses[order[weights[order].cumsum().searchsorted((1 - _LEVEL) * len(losses))]]
    return float(np.var(weights * np.maximum(losses - var, 0)) / (1 - _LEVEL) ** 2 / len(losses))


def time_to_precision(fit: volsim.Fit, horizon: int, paths: int, repeats: int = 3) -> Row:
    """Compare time times variance, with the pilot included, for a report of one horizon."""
    overrides = {
        "portfolio.positions": dict.fromkeys(fit.factors, 1),
        "simulation.steps": [horizon],
        "simulation.output": "cumulative_returns",
    }
    plain, tilted = (
        ready_to_simulate(
            fit,
            False,
            {**overrides, "simulation.importance_sampling": is_on},
            paths=paths,
            horizon=horizon,
            seed=1,
        )
        for is_on in (False, True)
    )
    ours, theirs = medians(lambda: _losses(tilted), lambda: _losses(plain), repeats=repeats)
    saving = _es_variance(*_losses(plain)) / _es_variance(*_losses(tilted))
    ratio, target = saving * theirs / ours, _TARGETS[horizon]
    work = f"Time to a standard error of 99% ES at step {horizon}, {_FACTORS} factors; plain paths"
    result = f"{ratio:.1f}x (variance {saving:.1f}x)"
    return Row(
        work, duration(ours), duration(saving * theirs), result, f"{target}x", ratio >= target
    )


def importance_sampling(folder: Path) -> Iterator[Row]:
    returns = workloads.dcc_returns(_FACTORS, 2500)
    fit = workloads.returns_fit(returns, folder, "model=gjr", "dependence={name: dcc, copula: t}")
    for horizon, paths in ((1, 1_000_000), (10, 400_000), (250, 50_000)):
        yield time_to_precision(fit, horizon, paths)


BENCHMARKS = (importance_sampling,)
