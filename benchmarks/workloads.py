"""The data and fits that benchmarks share."""

from pathlib import Path

import numpy as np

import volsim
from benchmarks.harness import SAMPLE
from volsim.config.sections import Simulation
from volsim.data.history import Factor, Series
from volsim.numerics.arrays import Matrix
from volsim.simulation.executor import usable_cpus
from volsim.simulation.scenarios import Scenarios


def sp500() -> Series:
    prices = np.loadtxt(SAMPLE / "us_indexes.csv", delimiter=",", skiprows=1, usecols=1)
    return Series.of_changes(Factor("SP500"), np.diff(np.log(prices)))


def sp500_fit(model: str) -> volsim.Fit:
    overrides = ["data.columns=SP500", f"model={model}"]
    return volsim.calibrate(SAMPLE / "us_indexes.csv", overrides=overrides)


def dcc_returns(factors: int, days: int) -> Matrix:
    """Return log returns from a GJR-DCC-t model, simulated in numpy so that neither side made them."""
    rng = np.random.default_rng(0)
    loadings = rng.uniform(0.5, 0.85, factors)
    target = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    q, variance, returns = target.copy(), np.full(factors, 1e-4), np.empty((days, factors))
    for day in range(days):
        x = np.linalg.cholesky(q) @ rng.standard_normal(factors) / np.sqrt(q.diagonal())
        x *= np.sqrt(6 / rng.chisquare(8))
        returns[day] = e = np.sqrt(variance) * x
        variance = 2e-6 + (0.03 + 0.09 * (e < 0)) * e**2 + 0.905 * variance
        q = 0.015 * target + 0.015 * np.outer(x, x) + 0.97 * q
    return returns


def returns_file(returns: Matrix, folder: Path) -> Path:
    path = folder / "returns.csv"
    header = ",".join(["obs", *(f"F{i}" for i in range(returns.shape[1]))])
    table = np.column_stack([np.arange(1, len(returns) + 1), returns])
    np.savetxt(path, table, fmt="%.12g", delimiter=",", header=header, comments="")
    return path


def returns_fit(returns: Matrix, folder: Path, *overrides: str) -> volsim.Fit:
    path = returns_file(returns, folder)
    return volsim.calibrate(path, overrides=["data.kind=log_returns", *overrides])


def in_memory(fit: volsim.Fit, paths: int, horizon: int, threads: int | None = None) -> object:
    """Simulate and keep every level of every path. The call includes all tables and other set-up."""
    scenarios = Scenarios(fit, Simulation(paths=paths, horizon=horizon, seed=1))
    return list(scenarios.blocks(threads or usable_cpus()))
