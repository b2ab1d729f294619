"""Whether importance sampling gives the right VaR and ES, and intervals that cover as they claim."""

import itertools
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

import volsim
from validation import histories
from validation.tables import KeyFigure, Table, Target
from volsim.analysis.risk.aim import tilt_for
from volsim.analysis.risk.losses import LossAccumulator
from volsim.analysis.risk.worst_losses import TailPlan
from volsim.numerics.arrays import Cube, Matrix
from volsim.simulation.executor import usable_cpus
from volsim.simulation.scenarios import Scenarios
from volsim.simulation.tilt import Tilt

# With 2,000 seeds, a true coverage of 95% is four standard errors from either end of the range.
_SEEDS, _COVERAGE = 2000, (0.93, 0.97)
_PATHS, _HORIZONS, _LEVEL = 10_000, [1, 10, 30], 0.99
_PLAIN_PATHS, _PLAIN_BATCHES = 10_000_000, 50
_MOST_ERRORS = 3.5  # the standard errors by which a mean over seeds may miss the true figure
_STOCKS = ("AAPL", "GOOG", "IBM", "MSFT")
_INDEXES = histories.SAMPLE / "us_indexes.csv"


def _fit(file: str, held: tuple[str, ...], *model: str) -> volsim.Fit:
    """Fit a model, with a config that aims at the losses of one unit of money in each factor."""
    overrides = [
        *model,
        f"data.columns=[{', '.join(held)}]",
        f"portfolio.positions={dict.fromkeys(held, 1)}",
        f"risk={{horizons: {_HORIZONS}, levels: [{_LEVEL}]}}",
        f"simulation={{paths: {_PATHS}, horizon: {_HORIZONS[-1]}, steps: {_HORIZONS}}}",
        "simulation.output=cumulative_returns",
        "simulation.importance_sampling=true",
    ]
    return volsim.calibrate(histories.SAMPLE / file, overrides=overrides)


def _lognormal_figures() -> Matrix:
    """Return the closed forms of VaR and ES by horizon, from the S&P 500's mean and variance."""
    returns = np.diff(np.log(np.loadtxt(_INDEXES, delimiter=",", skiprows=1, usecols=1)))
    mean, std = returns.mean() * np.array(_HORIZONS), returns.std() * np.sqrt(_HORIZONS)
    z = stats.norm.ppf(1 - _LEVEL)
    tail_mean = np.exp(mean + std**2 / 2) * stats.norm.cdf(z - std) / (1 - _LEVEL)
    return np.column_stack([-np.expm1(mean + z * std), 1 - tail_mean])


def _plain_figures(fit: volsim.Fit) -> tuple[Matrix, Matrix]:
    """Return VaR and ES by horizon from a long plain run, and their errors from its batches."""
    plain = {"paths": _PLAIN_PATHS, "seed": _SEEDS, "importance_sampling": False}
    settings = fit.config.simulation.model_copy(update=plain)
    blocks = Scenarios(fit, settings).blocks(usable_cpus())
    losses = np.concatenate([-block.values.sum(axis=0).T for block in blocks], axis=1)

    def figures(sample: Matrix) -> Matrix:
        var = np.quantile(sample, _LEVEL, axis=1)
        return np.column_stack([var, sample.mean(axis=1, where=sample > var[:, None])])

    batches = [figures(batch) for batch in np.split(losses, _PLAIN_BATCHES, axis=1)]
    return figures(losses), stats.sem(batches)


def _weighted_figures(fit: volsim.Fit, tilt: Tilt | None, seed: int) -> Cube:
    """Return a report's VaR and ES by horizon, each followed by the ends of its interval."""
    settings = fit.config.simulation.model_copy(update={"seed": seed})
    scenarios = Scenarios(fit, settings, tilt)
    block = scenarios.block(range(_PATHS))
    plan = TailPlan(_PATHS, (_LEVEL,), scenarios.header.largest_weight)
    losses = LossAccumulator(plan, dict.fromkeys(_HORIZONS))
    losses.add(0, -block.values.sum(axis=0), weights=block.weights)
    rows = []
    for each in losses.figures():
        assert each.var_interval is not None
        assert each.es_interval is not None
        rows.append([[each.var, *each.var_interval], [each.es, *each.es_interval]])
    return np.array(rows)


def _rows(
    model: str, fit: volsim.Fit, truth: Matrix, truth_errors: Matrix
) -> Generator[list[str] | Target, None, Matrix]:
    """Yield a row and a target for each horizon and figure, and return their coverages."""
    with ProcessPoolExecutor(usable_cpus()) as pool:
        runs = list(
            pool.map(partial(_weighted_figures, fit, tilt_for(fit)), range(_SEEDS), chunksize=50)
        )
    estimates, lows, highs = np.moveaxis(runs, -1, 0)
    bias, errors = estimates.mean(axis=0) - truth, np.hypot(stats.sem(estimates), truth_errors)
    coverage = ((lows <= truth) & (truth <= highs)).mean(axis=0)
    met = (abs(bias) < _MOST_ERRORS * errors) & (coverage == coverage.clip(*_COVERAGE))
    for at in itertools.product(range(len(_HORIZONS)), range(2)):
        steps, figure = _HORIZONS[at[0]], ("VaR", "ES")[at[1]]
        yield [
            model,
            str(steps),
            figure,
            f"{truth[at] / len(fit.factors):.3%}",
            f"{bias[at] / truth[at]:+.3%} ± {errors[at] / truth[at]:.3%}",
            f"{estimates.std(axis=0)[at] / truth[at]:.2%}",
            f"{coverage[at]:.1%}",
        ]
        yield Target(
            f"weighted {figure} of {model} at step {steps}",
            f"a bias of {bias[at] / errors[at]:+.1f} standard errors and a coverage of {coverage[at]:.1%}",
            f"within {_MOST_ERRORS} and {_COVERAGE[0]:.0%} to {_COVERAGE[1]:.0%}",
            met[at],
        )
    return coverage


def weighted_coverage() -> Table:
    yield ["model", "steps", "figure", "true", "bias", "error of one run", "coverage"]
    exact = _lognormal_figures()
    gbm = yield from _rows("GBM", _fit(_INDEXES.name, ("SP500",), "model=gbm"), exact, 0 * exact)
    models = "model={name: gjr, innovations: t}", "dependence={name: dcc, copula: t}"
    fit = _fit("us_stocks.csv", _STOCKS, *models)
    gjr = yield from _rows("GJR-t, t-copula DCC", fit, *_plain_figures(fit))
    yield KeyFigure(
        "95% intervals of VaR and ES under importance sampling",
        f"cover the true value in {np.min([gbm, gjr]):.1%} to {np.max([gbm, gjr]):.1%} of runs",
    )


CHECKS = (weighted_coverage,)
