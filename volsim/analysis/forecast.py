"""What a fit expects: the term structure of mean and covariance, news impact, and weights."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from volsim.calibration.fit import Fit
from volsim.config.sections import Simulation
from volsim.core.errors import InputError, NumericalError
from volsim.core.records import Record
from volsim.core.version import __version__
from volsim.data.history import History, Series
from volsim.models.base.multivariate import FittedModel
from volsim.models.base.predictive import Predictive
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.matrices import to_correlation
from volsim.simulation.scenarios import Scenarios
from volsim.simulation.stress import assumed, unstressed_start

_HORIZONS = (1, 2, 5, 10, 20, 60, 120, 250)
_VALUES = 50_000_000  # the default number of paths simulates about this many changes
_FEWEST_PATHS, _MOST_PATHS = 5_000, 200_000
_FILTERED_SERIES = 2_000  # paths times factors, along which conditional means are averaged
_LEAST_VARIANCE = 1e-300
_NEWS = np.arange(-5, 5.5, 0.5)  # the first changes of a news impact curve, in standard deviations


class NewsImpact(Record):
    """The volatility of the second step, against the change of the first."""

    change: list[float]
    volatility: list[float]


class FactorForecast(Record):
    """One factor's expected change and volatility. The lists run over every step from 1."""

    model: str
    kind: str
    mean: list[float]
    volatility: list[float]
    volatility_error: list[float]
    """The Monte Carlo standard error, which is zero where the volatility is exact."""
    news_impact: NewsImpact
    periods_per_year: float


class Weights(Record):
    """Portfolio weights that sum to one, with the mean and the volatility of their log return."""

    weights: dict[str, float]
    mean: float
    volatility: float


class Term(Record):
    """The moments of the changes summed up to a horizon, in the order of the factors."""

    horizon: int
    mean: list[float]
    volatility: list[float]
    covariance: list[list[float]]
    correlation: list[list[float]]
    minimum_variance: Weights | None
    target_return: Weights | None
    var_99: list[float] | None = None
    """The simulated 99% VaR, as a share of a price or the fall of a level. It needs 100 paths."""


class Forecast(Record):
    """The means, volatilities and correlations that a fit expects from today's state."""

    format: Literal["volsim.forecast/1"] = "volsim.forecast/1"
    version: str
    paths: int
    horizon: int
    seed: int
    warnings: list[str]
    factors: dict[str, FactorForecast]
    terms: list[Term]
    date: str | None = None
    """The last date of the data, if they have dates."""
    horizon_names: dict[int, str] = {}
    """The horizon of each term in words, such as "10 days"."""


def forecast(fit: Fit, paths: int | None, target_return: float | None, threads: int) -> Forecast:
    """Forecast in closed form where a model has one, and else from simulated paths.

    `target_return` is a log return per year.
    """
    horizon, count = fit.config.simulation.horizon, len(fit.factors)
    paths = paths or min(_MOST_PATHS, max(_FEWEST_PATHS, _VALUES // (horizon * count)))
    if paths <= count:
        raise InputError(
            f"{paths} paths are too few for the covariance of {count} factors; raise --paths"
        )
    seed = fit.config.simulation.seed or 0
    settings = Simulation(
        horizon=horizon, paths=paths, seed=seed, output="changes", drift=fit.config.simulation.drift
    )
    unstressed = fit.model_copy(update={"config": fit.config.model_copy(update={"stress": None})})
    fitted = assumed(unstressed_start(unstressed), fit.config.assumptions)
    horizons = [h for h in _HORIZONS if h < horizon] + [horizon]

    volatility, error, covariances, percentiles, first_paths = _simulated(
        Scenarios(unstressed, settings), horizons, threads
    )
    mean, tomorrow = (
        _expected_changes(fitted, first_paths),
        fitted.next_volatilities(),
    )
    impacts = _news_impact(fitted, mean[:, 0], tomorrow)
    totals = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    volatility[:, 0], error[:, 0], totals[0] = tomorrow, 0, tomorrow
    warnings_on_tails = []
    exact = zip(
        fit.factors.items(),
        fitted.model.variance_forecasts(fitted.estimates, fitted.state, horizon),
        strict=True,
    )
    for i, ((name, factor), variances) in enumerate(exact):
        if variances is not None:
            volatility[i], error[i] = np.sqrt(variances), 0
            totals[:, i] = np.sqrt(variances.cumsum()[np.array(horizons) - 1])
        elif "kurtosis" in factor.infinite:
            warnings_on_tails.append(
                f"{name}: the kurtosis is infinite, so far volatilities and their errors run low"
            )
    plans = fit.config.drift_plans(fitted.model.factors)
    for i, plan in sorted(plans.items(), key=lambda item: item[1].over is not None):
        mean[i] = plan.rates(0, horizon) - volatility[i] ** 2 / 2
        if plan.over is not None:
            mean[i] += mean[plan.over]
    scaled = [
        to_correlation(covariance) * np.outer(deviations, deviations)
        for covariance, deviations in zip(covariances, totals, strict=True)
    ]
    return Forecast(
        version=__version__,
        paths=paths,
        horizon=horizon,
        seed=seed,
        warnings=[*fit.warnings, *warnings_on_tails],
        factors={
            name: FactorForecast(
                model=factor.label,
                kind=factor.kind,
                mean=mean[i].tolist(),
                volatility=volatility[i].tolist(),
                volatility_error=error[i].tolist(),
                news_impact=impacts[i],
                periods_per_year=factor.periods_per_year,
            )
            for i, (name, factor) in enumerate(fit.factors.items())
        },
        terms=[
            _term(fit, h, mean[:, :h].sum(axis=1), c, percentile, target_return)
            for h, c, percentile in zip(horizons, scaled, percentiles, strict=True)
        ],
        date=fit.clock.last_date,
        horizon_names=fit.clock.names(horizons),
    )


def _simulated(
    scenarios: Scenarios, horizons: list[int], threads: int
) -> tuple[Matrix, Matrix, Cube, Sequence[Vector | None], Cube]:
    """Return each step's volatility and its error, the sums' covariances and first percentiles, and
    the first paths.
    """
    settings, count = scenarios.header.simulation, len(scenarios.header.columns)
    powers, products = (
        np.zeros((3, count, settings.horizon)),
        np.zeros((len(horizons), count, count)),
    )
    first_paths, wanted = [], max(16, _FILTERED_SERIES // count)
    beyond_var = settings.paths // 100
    lowest = np.empty((len(horizons), count, 0))
    for block in scenarios.blocks(threads):
        first_paths.append(block.values[:, : max(0, wanted - block.first_path)].copy())
        squares = np.square(block.values)
        powers += (
            block.values.sum(axis=1),
            squares.sum(axis=1),
            np.einsum("fps,fps->fs", squares, squares),
        )
        sums = np.add.reduceat(block.values, [0, *horizons[:-1]], axis=2).cumsum(axis=2)
        products += np.einsum("iph,jph->hij", sums, sums, optimize=True)
        lowest = np.concatenate([lowest, sums.transpose(2, 0, 1)], axis=2)
        if lowest.shape[2] > 2 * (beyond_var + 1):
            lowest = np.partition(lowest, beyond_var)[..., : beyond_var + 1]
    percentiles = [np.sort(x)[:, beyond_var] if beyond_var else None for x in lowest]
    first, second, fourth = powers / settings.paths
    if not np.isfinite(fourth).all():
        raise NumericalError(
            "the model's paths explode, so it has no forecast; shorten the horizon"
        )
    # The first return of a cash account is known today, and rounding may leave its variance negative.
    volatility = np.sqrt(np.maximum(second - first**2, _LEAST_VARIANCE))
    error = np.sqrt(np.maximum(fourth - second**2, 0) / settings.paths) / (2 * volatility)
    drifts = first.cumsum(axis=1)[:, np.array(horizons) - 1].T
    covariances = products / settings.paths - drifts[:, :, None] * drifts[:, None, :]
    variances = np.einsum("hii->hi", covariances)
    np.maximum(variances, _LEAST_VARIANCE, out=variances)
    return volatility, error, covariances, percentiles, np.concatenate(first_paths, axis=1)


def _expected_changes(fitted: FittedModel[Any], paths: Cube) -> Matrix:
    """Average the conditional means along some paths, which leaves out the shocks' own noise."""
    total = np.zeros((len(paths), paths.shape[2]))
    for path in paths.transpose(1, 0, 2):
        total += [distribution.mean for distribution in _predictives_along(fitted, path)]
    return total / float(paths.shape[1])


def _predictives_along(fitted: FittedModel[Any], changes: Matrix) -> Sequence[Predictive]:
    """Return the predictive distributions along a hypothetical path, with a row for each factor."""
    series = map(Series.of_changes, fitted.model.factors, changes)
    return fitted.predictives(History(tuple(replace(s, hypothetical=True) for s in series)))


def _news_impact(fitted: FittedModel[Any], mean: Vector, volatility: Vector) -> list[NewsImpact]:
    """Return each factor's second-step volatility after first changes of several sizes."""
    changes = mean[:, None] + np.outer(volatility, _NEWS)
    after = np.empty_like(changes)
    for column, moves in enumerate(changes.T):
        distributions = _predictives_along(fitted, np.column_stack([moves, np.zeros(len(moves))]))
        after[:, column] = [distribution.volatility[1] for distribution in distributions]
    return [
        NewsImpact(change=x.tolist(), volatility=y.tolist())
        for x, y in zip(changes, after, strict=True)
    ]


def _term(
    fit: Fit,
    horizon: int,
    mean: Vector,
    covariance: Matrix,
    first_percentile: Vector | None,
    target_return: float | None,
) -> Term:
    """Describe one horizon, with the minimum-variance weights of the prices."""
    prices = [i for i, factor in enumerate(fit.factors.values()) if factor.kind == "price"]
    if target_return is not None and len(prices) < 2:
        raise InputError("a target return needs at least two price factors; drop --target-return")
    minimum_variance = on_target = None
    if len(prices) > 1:
        names = [list(fit.factors)[i] for i in prices]
        moments = names, mean[prices], covariance[np.ix_(prices, prices)]
        minimum_variance = _weights(*moments, None)
        if target_return is not None:
            on_target = _weights(
                *moments, target_return * horizon / fit.factors[names[0]].periods_per_year
            )
    var = None
    if first_percentile is not None:
        var = -first_percentile
        var[prices] = -np.expm1(first_percentile[prices])
    return Term(
        horizon=horizon,
        mean=mean.tolist(),
        volatility=np.sqrt(covariance.diagonal()).tolist(),
        covariance=covariance.tolist(),
        correlation=to_correlation(covariance).tolist(),
        minimum_variance=minimum_variance,
        target_return=on_target,
        var_99=None if var is None else var.tolist(),
    )


def _weights(
    names: Sequence[str], mean: Vector, covariance: Matrix, target: float | None
) -> Weights:
    """Return the least risky weights that sum to one, and that have the target mean if there is one."""
    conditions, values = np.ones((1, len(mean))), np.ones(1)
    if target is not None:
        if not np.ptp(mean) > 1e-9 * math.sqrt(covariance.max()):
            raise InputError(
                "the factors have the same expected return, so no weights reach a target"
            )
        conditions, values = np.vstack([conditions, mean]), np.array([1, target])
    directions = np.linalg.lstsq(covariance, conditions.T)[0]
    weights = directions @ np.linalg.solve(conditions @ directions, values)
    volatility = math.sqrt(weights @ covariance @ weights)
    return Weights(
        weights=dict(zip(names, weights.tolist(), strict=True)),
        mean=weights @ mean,
        volatility=volatility,
    )
