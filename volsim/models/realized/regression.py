"""Margins whose variance is a regression's forecast of the realized variance.

The regression is fitted first, by least squares. The distribution of changes and of the regression's errors
follows by maximum likelihood, with the forecasts taken as known.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.core.errors import InputError
from volsim.data.history import JUMP, RV, Factor, Series
from volsim.models.base.latent import latent_normals
from volsim.models.base.location_scale import DistributionOf, LocationScale, Recursion
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.base.state import State, on_every_path, stored_array
from volsim.models.distributions.distribution import Distribution
from volsim.models.estimation.likelihood import DUAL, DualParameters, Likelihood
from volsim.models.estimation.maximum_likelihood import with_covariance
from volsim.models.garch.theory import dominant_root, half_life
from volsim.models.realized import forms
from volsim.models.realized.jump_shares import JumpShares
from volsim.models.realized.lags import MONTH
from volsim.models.realized.measurement import log_measure_density, news
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector
from volsim.numerics.jit import as_duals, exp, kernel, sqrt
from volsim.numerics.streams import Draws

_SECOND_STEP = ("mu", "scale", "xi", "tau1", "tau2", "sigma_u")


@dataclass(frozen=True)
class Regressed:
    values: Values
    """Of the regression's parameters that are not fixed."""
    covariance: Matrix
    converged: bool = True
    on_bound: Sequence[str] = ()


@dataclass(frozen=True)
class Lags:
    intercept: float
    weights: Matrix
    """A row a lag: of the continuous part of x, and of the rest."""
    leverage: Matrix = field(default_factory=lambda: np.empty((0, 3)))
    """For falls and for rises, if at all: of the day's, week's and month's mean move."""
    before: float | None = None
    """x before the sample, if that is not its mean."""


class Regression(LocationScale):
    form: Literal["log", "volatility", "variance"] = Field(
        "log", description="x is log RV, its root, or RV itself."
    )

    captures = None

    @property
    def measures(self) -> tuple[str, ...]:
        return (RV,)

    @property
    def power(self) -> int:
        return forms.POWERS[self.form]

    @abstractmethod
    def regression_parameters(self) -> Sequence[Parameter]: ...

    @abstractmethod
    def regressed(self, series: Series) -> Regressed:
        """Raises LinAlgError if the data do not identify it."""

    @abstractmethod
    def lags(self, values: Values) -> Lags: ...

    def parts(self, series: Series) -> tuple[Vector, Vector]:
        """x, and its continuous part."""
        _, variances, jumps = self._days(series).T
        return forms.transformed(self.power, variances), forms.transformed(
            self.power, variances - jumps
        )

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return [
            Parameter("mu", search=(-10, 10), power=1),
            *self.regression_parameters(),
            Parameter("scale", search=(1e-8, 1e8), pole=0, above=0),
            *[Parameter("xi", search=(-100, 100))] * bool(self.power),
            Parameter("tau1", search=(-2, 2)),
            Parameter("tau2", search=(-2, 2)),
            Parameter("sigma_u", search=(0.01, 10), above=0),
        ]

    def _centring(self, values: Values, distribution: Distribution) -> float:
        """The xi under which x has its forecast as its mean."""
        half, nodes = self.power / 2, distribution.nodes()
        cumulant = nodes.log_mean_exp(half * news(values["tau1"], values["tau2"], nodes.z))
        return -float(cumulant) / half - half * values["sigma_u"] ** 2 / 2

    def derived_parameters(
        self, series: Series, distribution_of: DistributionOf
    ) -> Mapping[str, Callable[[Values], float]]:
        tied = self.power and "xi" not in self.fixed
        return (
            {"xi": lambda values: self._centring(values, distribution_of(values))} if tied else {}
        )

    def starts(self, series: Series) -> Sequence[Values]:
        scale = float(series.changes.var() / series.measures[RV].mean())
        starting_values = float(series.changes.mean()), scale, 0.0, 0.0, 0.0, 0.6
        return [dict(zip(_SECOND_STEP, starting_values, strict=True))]

    def _days(self, series: Series) -> Matrix:
        jumps = series.measures.get(JUMP, 0.0) if JUMP in self.measures else 0.0
        columns = series.changes, series.measures.get(RV, np.nan), jumps
        return np.column_stack(np.broadcast_arrays(*columns))

    def _constants(self, values: Values) -> tuple[int, Vector, Matrix, Matrix]:
        lags, rest = self.lags(values), (values.get(name, 0.0) for name in _SECOND_STEP)
        return self.power, np.array([lags.intercept, *rest]), lags.weights, lags.leverage

    def _levels(self, values: Values, series: Series, state: State | None) -> tuple[Vector, State]:
        lags, levels = self.lags(values), np.empty(len(series))
        carried, floor = (
            _before(lags, *self.parts(series)) if state is None else _stored(lags, state)
        )
        forms.fill_levels(*self._constants(values), floor, carried, self._days(series), levels)
        ahead, moves = np.split(carried, [len(lags.weights)])
        return levels, {"floor": floor, "carried": ahead.tolist(), "moves": moves.tolist()}

    def recursion(self, series: Series, state: State | None) -> Recursion:
        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            levels, final = self._levels(point.values, series, state)
            _second_step(series, levels, np.empty_like(means))(point, means, volatilities)
            return lambda: final

        return fill

    def _first_step(self, series: Series) -> Regressed:
        try:
            return self.regressed(series)
        except np.linalg.LinAlgError:
            raise InputError(
                f"the data do not identify the regression of {self.label}; use a longer history, or "
                "fewer terms"
            ) from None

    def likelihood(
        self, series: Series, distribution_of: DistributionOf | None = None
    ) -> Likelihood:
        """Of the second step."""
        fixed, of_measures = (
            {**self._first_step(series).values, **self.fixed},
            np.empty((len(series), DUAL)),
        )
        recursion = _second_step(series, self._levels(fixed, series, None)[0], of_measures)
        own = self.likelihood_of(recursion, series, distribution_of)
        return replace(own, terms=lambda point: own.terms(point) + of_measures, fixed=fixed)

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        first, found = self._first_step(series), super().fit(series, calibration)
        failed = ["the least-squares fit did not converge; try fewer terms"] * (not first.converged)
        update = {
            "observed": "both",
            "converged": found.converged and first.converged,
            "on_bound": [*first.on_bound, *found.on_bound],
            "estimated": found.estimated + len(first.values),
            "warnings": [*failed, *found.warnings],
            "arrays": {**found.arrays, **self._learnt(found, series)},
        }
        found = found.model_copy(update=update)
        if found.covariance is None:
            return found
        matrix, at = np.array(found.covariance), [*map([*found.parameters].index, first.values)]
        matrix[np.ix_(at, at)] = first.covariance
        return with_covariance(found, matrix, self.parameters(), calibration.confidence)

    def _learnt(self, found: Estimate, series: Series) -> dict[str, list[float]]:
        """`feedback` is what leverage and jumps add to the persistence, where they scale with x."""
        values, (x, _) = found.parameters, self.parts(series)
        lags, levels = self.lags(values), self._levels(values, series, None)[0]
        feedback = 0.0
        if self.power and (len(lags.leverage) or JUMP in self.measures):
            forecasts = np.exp(levels * self.power / 2)
            feedback = (forecasts.mean() - lags.intercept) / x.mean() - lags.weights[:, 0].sum()
        if JUMP not in self.measures:
            return {"feedback": [float(feedback)]}
        z = (series.changes - values["mu"]) / np.sqrt(values["scale"] * np.exp(levels))
        errors = np.log(series.measures[RV]) - levels - news(values["tau1"], values["tau2"], z)
        shares = JumpShares.learn(series.measures[JUMP] / series.measures[RV], errors)
        return {"feedback": [float(feedback)], **shares}

    def with_parameters(self, estimate: Estimate, values: Values) -> Estimate:
        with_parameters = super().with_parameters(estimate, values)
        if not self.power or "xi" in self.fixed:
            return with_parameters
        return super().with_parameters(
            estimate, {**values, "xi": self._centring(values, self.distribution(with_parameters))}
        )

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        _stored(self.lags(estimate.parameters), state)
        self._effective_weights(estimate)
        if JUMP in self.measures:
            JumpShares.restored(estimate)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        shares = JumpShares.restored(estimate) if JUMP in self.measures else None
        values = estimate.parameters
        return _Process(
            self.distribution(estimate), self.lags(values), *self._constants(values)[:2], shares
        )

    def _effective_weights(self, estimate: Estimate) -> Vector:
        weights = self.lags(estimate.parameters).weights[:, 0].copy()
        weights[0] += stored_array(estimate.arrays, "feedback", 1)[0]
        return weights

    def decay_rate(self, estimate: Estimate) -> float:
        weights = self._effective_weights(estimate)
        return dominant_root(weights) if weights.sum() < 1 else 1.0

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return {
            "persistence": float(self._effective_weights(estimate).sum()),
            "half_life": half_life(self.decay_rate(estimate)),
            **self.distribution(estimate).properties(),
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if self.decay_rate(estimate) < 1:
            return ()
        return ["the persistence is not below one, so volatility runs away; keep the horizon short"]


def _before(lags: Lags, x: Vector, smooth: Vector) -> tuple[Vector, float]:
    """The state if all earlier days had been average ones, and the least forecast allowed."""
    typical = [smooth.mean() if lags.before is None else lags.before, (x - smooth).mean()]
    carried = (lags.weights @ typical)[::-1].cumsum()[::-1]
    return np.append(carried, np.zeros(MONTH * bool(len(lags.leverage)))), float(x.min())


def _stored(lags: Lags, state: State) -> tuple[Vector, float]:
    carried = stored_array(state, "carried", len(lags.weights))
    moves = stored_array(state, "moves", MONTH * bool(len(lags.leverage)))
    return np.append(carried, moves), float(stored_array(state, "floor"))


def _second_step(series: Series, levels: Vector, terms: Matrix) -> Recursion:
    logs = np.log(series.measures.get(RV, np.full(len(series), np.nan)))

    def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
        _fill(point.duals(_SECOND_STEP), levels, series.changes, logs, means, volatilities, terms)
        return dict

    return fill


@kernel
def _fill(
    parameters: Matrix,
    levels: Vector,
    changes: Vector,
    logs: Vector,
    means: Matrix,
    volatilities: Matrix,
    terms: Matrix,
) -> None:
    mu, scale, xi, tau1, tau2, sigma_u = as_duals(parameters)
    for t in range(len(changes)):
        as_duals(means)[t] = mu
        as_duals(volatilities)[t] = sigma = sqrt(scale) * exp(0.5 * levels[t])
        u = logs[t] - levels[t] - xi - news(tau1, tau2, (changes[t] - mu) / sigma)
        as_duals(terms)[t] = log_measure_density(logs[t], u, sigma_u)


@dataclass(frozen=True)
class _Process(Process):
    distribution: Distribution
    lags: Lags
    power: int
    values: Vector
    shares: JumpShares | None
    convexity: float = 0.0

    latent = True

    def start(self, state: State, draws: Draws) -> Cube:
        """Lags that reach beyond the last step are dropped."""
        carried, floor = _stored(self.lags, state)
        unused = np.s_[max(draws.steps, 1) : len(self.lags.weights)]
        return on_every_path(np.append(np.delete(carried, unused), [draws.steps, floor]), draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.measure(paths, block, np.empty((0, *block.shape)), draws)

    def measure(self, paths: Cube, block: Cube, measures: Hypercube, draws: Draws) -> None:
        noise, leverage = latent_normals(draws, 0), self.lags.leverage
        shares = self.shares.drawn(noise, latent_normals(draws, 1)) if self.shares else block[:0]
        weights = self.lags.weights[: paths.shape[1] - 2 - MONTH * bool(len(leverage))]
        model = self.power, self.values, weights, leverage, self.convexity
        forms.advance(*model, paths, noise, shares, block, measures)

    def with_drift(self, rate: float) -> Process:
        values = np.where(np.arange(len(self.values)) == 1, rate, self.values)
        return replace(self, values=values, convexity=0.5)
