"""Normal mixture GARCH."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.data.history import Factor, Series
from volsim.models.base.marginal import Filtered, Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import (
    Calibration,
    Constraint,
    Estimate,
    Parameter,
    Values,
    lag_names,
    lagged,
)
from volsim.models.base.state import State, on_every_path, stored_array
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.distributions.scale_mixture import (
    ScaleMixture,
    mixture_log_density,
    mixture_quantile,
)
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DUAL, DualParameters, Likelihood
from volsim.models.garch.base import NO_LONG_RUN_LEVEL, STATIONARITY_MARGIN
from volsim.models.garch.lagged import ALPHA, BETA, OMEGA
from volsim.models.garch.mean import (
    ZERO_MEAN,
    MeanCoefficients,
    conditional_mean,
    fill_residuals,
    push_change,
)
from volsim.models.garch.targeting import VarianceTargeting
from volsim.models.garch.theory import half_life, simulated_lyapunov
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import Number, Numbers, as_duals, as_lanes, inline, kernel, sqrt
from volsim.numerics.streams import Draws

_LEAST_WEIGHT = 0.002  # one day in 500, below which a component would fit single outliers
_COLUMNS = ("weight", "omega", "alpha", "beta")
# Each start holds the last component's weight, its omega and its alpha as multiples of the first
# component's, and every component's beta.
_STARTS = ((0.1, 4, 4, 0.9), (0.3, 3, 3, 0.92), (0.03, 8, 8, 0.8), (0.6, 4, 3, 0.9))


class MixtureGarch(VarianceTargeting):
    """Normal mixture GARCH (Haas, Mittnik and Paolella, 2004): each component has a GARCH variance.

        e[t] is normal with variance h_k[t], with probability weight_k
        h_k[t] = omega_k + alpha_k e[t-1]^2 + beta_k h_k[t-1]

    The components are ordered from the least to the most volatile. The parameters of the first have
    no suffix, and its weight is one less the sum of the other weights. A component with a small
    weight may be explosive on its own while the mixture is stationary.
    """

    name: Literal["mixture_garch"] = "mixture_garch"
    components: int = Field(
        2, ge=2, le=4, description="The number of normal distributions in the mixture."
    )

    captures = frozenset({"fat tails", "clustering"})

    def parameters(self) -> Sequence[Parameter]:
        # Without a floor, a component could collapse onto a run of equal changes.
        omega, beta = replace(OMEGA, search=(1e-6, 100)), replace(BETA, search=(0, 0.9999), below=1)
        weight = Parameter("weight", search=(_LEAST_WEIGHT, 1 - _LEAST_WEIGHT), above=0, below=1)
        parameters = self.mean_parameters()
        for parameter in (omega, replace(ALPHA, search=(0, 10)), beta):
            parameters += lagged(parameter, self.components)
        return [*parameters, *lagged(weight, self.components)[1:]]

    def constraints(self) -> Sequence[Constraint]:
        return [
            *self.mean_constraints(),
            Constraint("the first weight >= 0", lambda v: self._table(v).item(0), _LEAST_WEIGHT),
            Constraint(
                "sum of weight alpha / (1 - beta) <= 1", self._stationarity_gap, STATIONARITY_MARGIN
            ),
        ]

    @property
    def _names(self) -> list[tuple[str, ...]]:
        """The names of each component's weight, omega, alpha and beta."""
        return list(zip(*(lag_names(name, self.components) for name in _COLUMNS), strict=True))

    def _dual_table(self, point: DualParameters) -> Cube:
        """Return a row for each component, with its weight, omega, alpha and beta as duals."""
        table = np.array([point.duals(row) for row in self._names])
        table[0, 0] = np.eye(DUAL)[0] - table[1:, 0].sum(axis=0)
        return table

    def _table(self, values: Values) -> Matrix:
        """Return a row for each component, with its weight, omega, alpha and beta."""
        return self._dual_table(DualParameters.at(values))[..., 0].copy()

    def _stationarity_gap(self, values: Values) -> float:
        """Return 1 - sum of weight alpha / (1 - beta), which is positive if the variance is finite."""
        weight, _, alpha, beta = self._table(values).T
        return 1 - float(weight @ (alpha / (1 - beta)))

    def _targeted_omega(self, variance: float, values: Values) -> float:
        """Return the last component's omega, which is the largest, for this long-run variance."""
        weight, omega, _, beta = self._table({**values, self._names[-1][1]: 0.0}).T
        rest = variance * self._stationarity_gap(values) - weight @ (omega / (1 - beta))
        return float(rest * (1 - beta[-1]) / weight[-1])

    def targeted_parameters(self, estimate: Estimate, variance: float) -> Values:
        return {self._names[-1][1]: self._targeted_omega(variance, estimate.parameters)}

    def long_run_variance(self, estimate: Estimate) -> float:
        return _variance_and_kurtosis(
            self._table(estimate.parameters), self._transition(estimate.parameters)
        )[0]

    def _starts(self, series: Series) -> list[Values]:
        mean, variance = self.least_squares_mean(series)
        starts: list[Values] = []
        for weight, omega_ratio, alpha_ratio, beta in _STARTS:
            values = dict(mean)
            for k, row in enumerate(self._names):
                rank = k / (self.components - 1)
                omega, alpha = 0.04 * variance * omega_ratio**rank, 0.5 * alpha_ratio**rank
                share = weight / rank / (self.components - 1) if k else 0.0
                start = share, omega * (1 - beta) * 2.5, alpha * (1 - beta), beta
                values |= zip(row, start, strict=True)
            starts.append(values)
        return starts

    def _run_filter(
        self, point: DualParameters, series: Series, state: State | None, out: Cube
    ) -> Matrix:
        """Fill `out` with each day's log density, mean and variances, and return the state."""
        carried = np.zeros((self.components + self.ar, DUAL))
        if state is not None:
            carried[:, 0] = self.read_state(state)
        mean, table = point.duals(self.mean_names), self._dual_table(point)
        _filter(mean, self.premium_power, table, series.changes, state is None, carried, out)
        return carried

    def likelihood(self, series: Series) -> Likelihood:
        """Return the likelihood of a series, ready to be maximised."""
        out = np.empty((2 + self.components, len(series), DUAL))

        def terms(point: DualParameters) -> Matrix:
            self._run_filter(point, series, None, out)
            return np.asarray(out[0])

        derived_parameters: dict[str, Callable[[Values], float]] = {}
        constraints, scale = list(self.constraints()), float(series.changes.std())
        if self.variance_targeting:
            targeted = self._names[-1][1]
            derived_parameters[targeted] = functools.partial(
                self._targeted_omega, self.least_squares_mean(series)[1]
            )
            constraints.append(
                Constraint(f"{targeted} > 0", lambda v: v[targeted] / scale**2, 1e-6)
            )
        return Likelihood(
            terms,
            self.parameters(),
            constraints,
            self._starts(series),
            self.fixed,
            scale,
            derived_parameters,
            self.matched_moments,
            every_start=True,
        )

    def targeting_obstacle(self) -> str | None:
        targeted = self._names[-1][1]
        if targeted in self.fixed:
            return f"variance targeting sets {targeted}; drop it from `fixed`"
        return None

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        """Estimate the parameters, and order the components by variance unless any are fixed."""
        likelihood = self.likelihood(series)
        estimate = maximum_likelihood.estimate(likelihood, calibration)
        table = self._table(estimate.parameters)
        _, omega, alpha, beta = table.T
        order = np.argsort((omega + alpha * series.changes.var()) / (1 - beta))
        if self.fixed or (np.diff(order) > 0).all():
            return estimate
        relabelled = zip(np.ravel(self._names).tolist(), table[order].ravel().tolist(), strict=True)
        starts = [estimate.parameters | dict(relabelled)]
        polish = calibration.model_copy(update={"optimizer": "gradient"})
        return maximum_likelihood.estimate(replace(likelihood, starts=starts), polish)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        out = np.empty((2 + self.components, len(series), DUAL))
        carried = self._run_filter(DualParameters.at(estimate.parameters), series, state, out)[:, 0]
        final = {
            "volatilities": np.sqrt(carried[: self.components]).tolist(),
            **self.write_past_changes(carried[self.components :]),
        }
        weights = self._table(estimate.parameters)[:, 0]
        return Filtered(ScaleMixture(out[1, :, 0].copy(), weights, out[2:, :, 0].copy()), final)

    def read_state(self, state: State) -> Vector:
        """Return the components' variances, then the changes that the mean needs, or raise ValueError."""
        volatilities = stored_array(state, "volatilities", self.components)
        if volatilities.min() <= 0:
            raise ValueError("volatilities must be positive")
        return np.append(volatilities**2, self.read_past_changes(state))

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        self.read_state(state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        mean = self.mean_coefficients(estimate.parameters)
        return _MixtureProcess(self, mean, self._table(estimate.parameters))

    def _transition(self, values: Values) -> Matrix:
        """Return the matrix T in E[h[t+1]] = omega + T h[t]."""
        weight, _, alpha, beta = self._table(values).T
        return np.asarray(np.diag(beta) + np.outer(alpha, weight))

    def _persistence(self, values: Values) -> float:
        """Return the spectral radius of the transition matrix."""
        return float(abs(np.linalg.eigvals(self._transition(values))).max())

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector | None:
        if self.ar or self.in_mean:
            return None
        weight, omega, _, _ = self._table(estimate.parameters).T
        transition, variances = self._transition(estimate.parameters), [self.read_state(state)]
        while len(variances) < steps:
            variances.append(omega + transition @ variances[-1])
        return np.asarray(variances @ weight)

    def decay_rate(self, estimate: Estimate) -> float:
        return max(self._persistence(estimate.parameters), self.ar_decay_rate(estimate.parameters))

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        values, table = estimate.parameters, self._table(estimate.parameters)
        variance = kurtosis = math.inf
        if self._stationarity_gap(values) > 2 * STATIONARITY_MARGIN:
            variance, kurtosis = _variance_and_kurtosis(table, self._transition(values))
        advance = functools.partial(_advance, *ZERO_MEAN, table * [1, 0, 1, 1])  # without omega
        return {
            "persistence": self._persistence(values),
            "half_life": half_life(self._persistence(values)),
            "long_run_volatility": math.sqrt(variance),
            "lyapunov": simulated_lyapunov(advance, self.components, Normal()),
            "kurtosis": kurtosis,
            "tail_index": None,
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        integrated = self._stationarity_gap(estimate.parameters) < 2 * STATIONARITY_MARGIN
        return [NO_LONG_RUN_LEVEL] if integrated else []


def _variance_and_kurtosis(table: Matrix, transition: Matrix) -> tuple[float, float]:
    """Return the long-run variance and kurtosis, from two moments of the components' variances."""
    weight, omega, alpha, _ = table.T
    first = np.linalg.solve(np.eye(len(table)) - transition, omega)
    variance = float(weight @ first)
    # Given h, e^2 has the variance 3 sum(weight h^2) - (sum(weight h))^2.
    square_variance = 3 * np.diag(weight) - np.outer(weight, weight)
    growth = np.kron(transition, transition) + np.outer(np.kron(alpha, alpha), square_variance)
    if abs(np.linalg.eigvals(growth)).max() >= 1:
        return variance, math.inf
    constant: Vector = np.kron(first, first) - np.kron(first - omega, first - omega)
    second = np.linalg.solve(np.eye(len(growth)) - growth, constant).reshape(transition.shape)
    return variance, 3 * float(weight @ second.diagonal()) / variance**2


@inline
def _step(table: Numbers, variances: Numbers, e: Number) -> None:
    """Move each component's variance on by a day, in place."""
    for k in range(len(table)):
        omega, alpha, beta = table[k, 1], table[k, 2], table[k, 3]
        variances[k] = omega + alpha * e * e + beta * variances[k]


@inline
def _volatility(table: Numbers, variances: Numbers) -> Number:
    """Return the standard deviation of the mixture."""
    total = 0.0
    for k in range(len(table)):
        total += table[k, 0] * variances[k]
    return sqrt(total)


@kernel
def _filter(
    mean: Matrix,
    power: int,
    components: Cube,
    changes: Vector,
    from_presample: bool,
    state: Matrix,
    out: Cube,
) -> None:
    """Fill `out` with rows of each day's log density, mean and component variances, as duals.

    `mean` and `power` are as in `MeanCoefficients`. `components` has a row of weight, omega, alpha
    and beta for each. `state` holds their variances and then the past changes, and is moved on in
    place.
    """
    table, duals = as_duals(components), as_duals(out)
    variances, past = as_duals(state)[: len(table)], as_duals(state)[len(table) :]
    if from_presample:
        # Each component starts at the level that the mean squared residual would sustain.
        rms = fill_residuals(as_duals(mean), power, changes, past, duals[0])
        for k in range(len(table)):
            variances[k] = (table[k, 1] + table[k, 2] * rms * rms) / (1.0 - table[k, 3])
    for t in range(len(changes)):
        duals[1, t] = m = conditional_mean(
            as_duals(mean), power, past, _volatility(table, variances)
        )
        duals[0, t] = mixture_log_density(table[:, 0], variances, changes[t] - m)
        for k in range(len(table)):
            duals[2 + k, t] = variances[k]
        _step(table, variances, changes[t] - m)
        push_change(past, changes[t])


@kernel
def _advance(mean: Vector, power: int, table: Matrix, paths: Cube, block: Cube) -> None:
    """Turn a block of standard normals into changes, and move the paths' state on, both in place.

    `mean` and `power` are as in `MeanCoefficients`. `table` has a row of weight, omega, alpha and
    beta for each component.
    """
    for group in range(len(block)):
        state, values = as_lanes(paths[group]), as_lanes(block[group])
        variances, past = state[: len(table)], state[len(table) :]
        for t in range(len(values)):
            e = mixture_quantile(table[:, 0], variances, values[t])
            values[t] = conditional_mean(mean, power, past, _volatility(table, variances)) + e
            _step(table, variances, e)
            push_change(past, values[t])


@dataclass(frozen=True)
class _MixtureProcess(Process):
    """A fitted normal mixture GARCH, ready to simulate."""

    model: MixtureGarch
    mean: MeanCoefficients
    table: Matrix
    distribution: Distribution = Normal()  # noqa: RUF009

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path(self.model.read_state(state), draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        _advance(*self.mean, self.table, paths, block)

    def with_drift(self, rate: float) -> Process:
        return replace(self, mean=self.mean.with_drift(rate))
