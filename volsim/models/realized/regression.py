"""Marginal models whose variance is a regression's forecast of the realized variance.

The regression is fitted first, by least squares. The distributions of the changes and of the
regression's errors are then fitted by maximum likelihood, with the forecasts taken as known.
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
"""The parameters that maximum likelihood estimates, in the order in which the kernels read them."""


@dataclass(frozen=True)
class RegressionFit:
    """The result of the first step, the least-squares fit of the regression."""

    values: Values
    """The estimates of the regression's parameters that are not fixed."""
    covariance: Matrix
    converged: bool = True
    on_bound: Sequence[str] = ()


@dataclass(frozen=True)
class LagWeights:
    """A regression written as an autoregression in x, which is the form that the kernels run."""

    intercept: float
    weights: Matrix
    """Each lag's row holds the weight of the continuous part of x, and that of its jump part."""
    leverage: Matrix = field(default_factory=lambda: np.empty((0, 3)))
    """The weights of the daily, weekly and monthly mean move, in a row for falls and one for rises.

    A model without leverage has no rows.
    """
    presample: float | None = None
    """The value of x before the sample, or None to take the sample's mean."""

    @property
    def stored_moves(self) -> int:
        """The number of latest signed moves that the state holds."""
        return MONTH if len(self.leverage) else 0


class RealizedRegression(LocationScale):
    """The base of HAR and ARFIMA. A subclass fits its regression and gives the weights of its lags."""

    form: Literal["log", "volatility", "variance"] = Field(
        "log",
        description="Whether the regression's variable x is log RV, its square root, or RV itself.",
    )

    captures = None

    @property
    def measures(self) -> tuple[str, ...]:
        return (RV,)

    @property
    def power(self) -> int:
        """The power of the volatility that x is, with zero for the log form."""
        return forms.POWERS[self.form]

    @abstractmethod
    def regression_parameters(self) -> Sequence[Parameter]:
        """Return the parameters that least squares estimates."""

    @abstractmethod
    def fit_regression(self, series: Series) -> RegressionFit:
        """Fit the regression by least squares. Raises LinAlgError if the data do not identify it."""

    @abstractmethod
    def lag_weights(self, values: Values) -> LagWeights:
        """Return the autoregression in x that these parameter values imply."""

    def x_and_continuous_part(self, series: Series) -> tuple[Vector, Vector]:
        """Return each day's x, and what x would have been without the day's jumps."""
        _, variances, jumps = self._daily_rows(series).T
        x = forms.transformed(self.power, variances)
        return x, forms.transformed(self.power, variances - jumps)

    def dynamic_parameters(self) -> Sequence[Parameter]:
        # In the log form the errors of log RV have the mean zero, so there is no xi.
        xi = [Parameter("xi", search=(-100, 100))] if self.power else []
        return [
            Parameter("mu", search=(-10, 10), power=1),
            *self.regression_parameters(),
            Parameter("scale", search=(1e-8, 1e8), pole=0, above=0),
            *xi,
            Parameter("tau1", search=(-2, 2)),
            Parameter("tau2", search=(-2, 2)),
            Parameter("sigma_u", search=(0.01, 10), above=0),
        ]

    def _centring_xi(self, values: Values, distribution: Distribution) -> float:
        """Return the xi under which the mean of x equals its forecast."""
        half, nodes = self.power / 2, distribution.nodes()
        cumulant = nodes.log_mean_exp(half * news(values["tau1"], values["tau2"], nodes.z))
        return -float(cumulant) / half - half * values["sigma_u"] ** 2 / 2

    def derived_parameters(
        self, series: Series, distribution_of: DistributionOf
    ) -> Mapping[str, Callable[[Values], float]]:
        if not self.power or "xi" in self.fixed:
            return {}
        return {"xi": lambda values: self._centring_xi(values, distribution_of(values))}

    def starts(self, series: Series) -> Sequence[Values]:
        scale = float(series.changes.var() / series.measures[RV].mean())
        starting_values = float(series.changes.mean()), scale, 0.0, 0.0, 0.0, 0.6
        return [dict(zip(_SECOND_STEP, starting_values, strict=True))]

    def _daily_rows(self, series: Series) -> Matrix:
        """Return a row for each day with its change, its RV (NaN if absent) and its jump variation."""
        jumps = series.measures.get(JUMP, 0.0) if JUMP in self.measures else 0.0
        columns = series.changes, series.measures.get(RV, np.nan), jumps
        return np.column_stack(np.broadcast_arrays(*columns))

    def _kernel_inputs(self, values: Values) -> tuple[int, Vector, Matrix, Matrix]:
        """Return the power, coefficients, weights and leverage that the kernels of `forms` take."""
        lags, rest = self.lag_weights(values), (values.get(name, 0.0) for name in _SECOND_STEP)
        return self.power, np.array([lags.intercept, *rest]), lags.weights, lags.leverage

    def _log_forecasts(
        self, values: Values, series: Series, state: State | None
    ) -> tuple[Vector, State]:
        """Return the log of each day's forecast of RV, and the state after the last day."""
        lags, log_forecasts = self.lag_weights(values), np.empty(len(series))
        carried, floor = (
            _presample_state(lags, *self.x_and_continuous_part(series))
            if state is None
            else _read_state(lags, state)
        )
        forms.fill_log_forecasts(
            *self._kernel_inputs(values), floor, carried, self._daily_rows(series), log_forecasts
        )
        ahead, moves = np.split(carried, [len(lags.weights)])
        return log_forecasts, {"floor": floor, "carried": ahead.tolist(), "moves": moves.tolist()}

    def recursion(self, series: Series, state: State | None) -> Recursion:
        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            log_forecasts, final = self._log_forecasts(point.values, series, state)
            _second_step(series, log_forecasts, np.empty_like(means))(point, means, volatilities)
            return lambda: final

        return fill

    def _first_step(self, series: Series) -> RegressionFit:
        """Fit the regression, or raise InputError if the data do not identify it."""
        try:
            return self.fit_regression(series)
        except np.linalg.LinAlgError:
            raise InputError(
                f"the data do not identify the regression of {self.label}; use a longer history, or "
                "fewer terms"
            ) from None

    def likelihood(
        self, series: Series, distribution_of: DistributionOf | None = None
    ) -> Likelihood:
        """Return the second step's likelihood of changes and RV, with the regression held fixed."""
        fixed = {**self._first_step(series).values, **self.fixed}
        rv_terms = np.empty((len(series), DUAL))
        recursion = _second_step(series, self._log_forecasts(fixed, series, None)[0], rv_terms)
        changes_likelihood = self.likelihood_of(recursion, series, distribution_of)
        return replace(
            changes_likelihood,
            terms=lambda point: changes_likelihood.terms(point) + rv_terms,
            fixed=fixed,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        first, estimate = self._first_step(series), super().fit(series, calibration)
        warnings = list(estimate.warnings)
        if not first.converged:
            warnings.insert(0, "the least-squares fit did not converge; try fewer terms")
        update = {
            "observed": "both",
            "converged": estimate.converged and first.converged,
            "on_bound": [*first.on_bound, *estimate.on_bound],
            "estimated": estimate.estimated + len(first.values),
            "warnings": warnings,
            "arrays": {**estimate.arrays, **self._fitted_arrays(estimate, series)},
        }
        estimate = estimate.model_copy(update=update)
        if estimate.covariance is None:
            return estimate
        matrix = np.array(estimate.covariance)
        positions = [list(estimate.parameters).index(name) for name in first.values]
        matrix[np.ix_(positions, positions)] = first.covariance
        return with_covariance(estimate, matrix, self.parameters(), calibration.confidence)

    def _fitted_arrays(self, estimate: Estimate, series: Series) -> dict[str, list[float]]:
        """Return the arrays of the fit file: `feedback`, and the jump shares if there are jumps.

        `feedback` is what leverage and jumps add to the persistence. It is zero in the log form,
        where they do not scale with x.
        """
        values, (x, _) = estimate.parameters, self.x_and_continuous_part(series)
        lags, log_forecasts = self.lag_weights(values), self._log_forecasts(values, series, None)[0]
        feedback = 0.0
        if self.power and (len(lags.leverage) or JUMP in self.measures):
            forecasts = np.exp(log_forecasts * self.power / 2)
            feedback = (forecasts.mean() - lags.intercept) / x.mean() - lags.weights[:, 0].sum()
        if JUMP not in self.measures:
            return {"feedback": [float(feedback)]}
        z = (series.changes - values["mu"]) / np.sqrt(values["scale"] * np.exp(log_forecasts))
        errors = (
            np.log(series.measures[RV]) - log_forecasts - news(values["tau1"], values["tau2"], z)
        )
        shares = JumpShares.fit(series.measures[JUMP] / series.measures[RV], errors)
        return {"feedback": [float(feedback)], **shares}

    def with_parameters(self, estimate: Estimate, values: Values) -> Estimate:
        updated = super().with_parameters(estimate, values)
        if not self.power or "xi" in self.fixed:
            return updated
        return super().with_parameters(
            estimate, {**values, "xi": self._centring_xi(values, self.distribution(updated))}
        )

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        _read_state(self.lag_weights(estimate.parameters), state)
        self._effective_weights(estimate)
        if JUMP in self.measures:
            JumpShares.restored(estimate)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        shares = JumpShares.restored(estimate) if JUMP in self.measures else None
        values = estimate.parameters
        return _RegressionProcess(
            self.distribution(estimate),
            self.lag_weights(values),
            *self._kernel_inputs(values)[:2],
            shares,
        )

    def _effective_weights(self, estimate: Estimate) -> Vector:
        """Return the lag weights of x, with the feedback of leverage and jumps added to the first."""
        weights = self.lag_weights(estimate.parameters).weights[:, 0].copy()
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


def _presample_state(lags: LagWeights, x: Vector, continuous: Vector) -> tuple[Vector, float]:
    """Return the state as if all earlier days had been average, and the floor of the forecast."""
    typical = [
        continuous.mean() if lags.presample is None else lags.presample,
        (x - continuous).mean(),
    ]
    carried = (lags.weights @ typical)[::-1].cumsum()[::-1]
    return np.append(carried, np.zeros(lags.stored_moves)), float(x.min())


def _read_state(lags: LagWeights, state: State) -> tuple[Vector, float]:
    """Return the state and the floor from the fit file's entries, or raise ValueError."""
    carried = stored_array(state, "carried", len(lags.weights))
    moves = stored_array(state, "moves", lags.stored_moves)
    return np.append(carried, moves), float(stored_array(state, "floor"))


def _second_step(series: Series, log_forecasts: Vector, terms: Matrix) -> Recursion:
    """Return the recursion under known forecasts. It also fills `terms` with each RV's log density."""
    log_rv = np.log(series.measures.get(RV, np.full(len(series), np.nan)))

    def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
        _fill_second_step(
            point.duals(_SECOND_STEP),
            log_forecasts,
            series.changes,
            log_rv,
            means,
            volatilities,
            terms,
        )
        return dict

    return fill


@kernel
def _fill_second_step(
    parameters: Matrix,
    log_forecasts: Vector,
    changes: Vector,
    log_rv: Vector,
    means: Matrix,
    volatilities: Matrix,
    terms: Matrix,
) -> None:
    """Fill in each day's mean, volatility and log density of RV, as duals."""
    mu, scale, xi, tau1, tau2, sigma_u = as_duals(parameters)
    for t in range(len(changes)):
        as_duals(means)[t] = mu
        as_duals(volatilities)[t] = sigma = sqrt(scale) * exp(0.5 * log_forecasts[t])
        u = log_rv[t] - log_forecasts[t] - xi - news(tau1, tau2, (changes[t] - mu) / sigma)
        as_duals(terms)[t] = log_measure_density(log_rv[t], u, sigma_u)


@dataclass(frozen=True)
class _RegressionProcess(Process):
    """A fitted `RealizedRegression`, ready to simulate."""

    distribution: Distribution
    lags: LagWeights
    power: int
    coefficients: Vector
    shares: JumpShares | None
    convexity: float = 0.0
    """The share of the variance that is taken off the mean: a half under a given drift."""

    latent = True

    def start(self, state: State, draws: Draws) -> Cube:
        """Return each path's state, without the forecasts for days after the last step."""
        carried, floor = _read_state(self.lags, state)
        unused = np.s_[max(draws.steps, 1) : len(self.lags.weights)]
        return on_every_path(np.append(np.delete(carried, unused), [draws.steps, floor]), draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.measure(paths, block, np.empty((0, *block.shape)), draws)

    def measure(self, paths: Cube, block: Cube, measures: Hypercube, draws: Draws) -> None:
        noise, leverage = latent_normals(draws, 0), self.lags.leverage
        shares = self.shares.draw(noise, latent_normals(draws, 1)) if self.shares else block[:0]
        weights = self.lags.weights[: paths.shape[1] - 2 - self.lags.stored_moves]
        model = self.power, self.coefficients, weights, leverage, self.convexity
        forms.advance(*model, paths, noise, shares, block, measures)

    def with_drift(self, rate: float) -> Process:
        coefficients = np.where(np.arange(len(self.coefficients)) == 1, rate, self.coefficients)
        return replace(self, coefficients=coefficients, convexity=0.5)
