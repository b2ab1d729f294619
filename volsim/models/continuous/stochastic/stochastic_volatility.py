"""The base of the stochastic volatility models. A subclass supplies the dynamics of the variance."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import scipy

from volsim.data.history import Factor, Series
from volsim.models.base.features import DYNAMIC_VOLATILITY, Feature
from volsim.models.base.latent import drawn_from, latent_normals
from volsim.models.base.marginal import Filtered, Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.base.state import State, stored_array
from volsim.models.continuous.per_year import AnnualisedModel, ito_coefficient, step_length
from volsim.models.continuous.stochastic import grid
from volsim.models.continuous.stochastic.grid import LOG_ZERO, VarianceGrid
from volsim.models.continuous.stochastic.scheme import Scheme
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Cube, Floats, Matrix, Vector
from volsim.numerics.streams import Draws

# The grid has about 10 / sqrt(kappa dt) nodes. Near |rho| = 1 they would have to be closer still.
_KAPPA = Parameter("kappa", search=(1e-3, 1.5), above=0)
_RHO = Parameter("rho", search=(-0.95, 0.95), above=-1, below=1)
_START_KAPPAS = (0.02, 0.15)
_START_STREAM, _VARIANCE_STREAM = 0, 1


class StochasticVolatility(AnnualisedModel):
    """A price or level with a latent variance v, which is filtered on a grid.

    The grid is evenly spaced in y, the Lamperti transform of v, in which the variance's shocks have
    unit volatility. An argument called `per_step` holds the parameters per step, and `v_next` is the
    variance one step after `v`.
    """

    scheme: ClassVar[Scheme]
    """The discretisation that simulates the variance and the changes."""
    variance_parameter: ClassVar[Parameter] = Parameter(
        "theta", search=(1e-3, 100), power=2, above=0
    )
    """The parameter that sets the long-run level of the variance."""
    xi: ClassVar[Parameter]
    """The volatility of the variance, whose unit differs between models."""
    surprise_power: ClassVar[float]
    """The power of the variance whose shocks are in proportion to those of the price."""

    has_latent_state = True
    drift_parameter: ClassVar[str | None] = "mu"
    captures = frozenset({"fat tails", "clustering", "leverage"})
    min_per_step = {"kappa": 1e-4}
    max_per_step = {"kappa": 2.0}
    features = DYNAMIC_VOLATILITY | {Feature.SUBSTEPS}

    @abstractmethod
    def constants(self, per_step: Values) -> Vector:
        """Return the constants from which the scheme computes the moments of the next variance."""

    @abstractmethod
    def variance_start(self, kappa: float, variance: float) -> Values:
        """Return starting values of `variance_parameter` and `xi`, given kappa and the sample variance."""

    @abstractmethod
    def variance_at(self, per_step: Values, y: Floats) -> Floats:
        """Return the variance at each value of the grid's coordinate y."""

    @abstractmethod
    def grid_range(self, per_step: Values) -> tuple[float, float]:
        """Return the range of y, which covers as much of the stationary distribution as a crash needs."""

    @abstractmethod
    def log_stationary_density(self, per_step: Values, variances: Vector) -> Vector:
        """Return the stationary log density of y at each variance, up to a constant."""

    @abstractmethod
    def log_transition_density(self, per_step: Values, v: Floats, v_next: Floats) -> Floats:
        """Return the log density of y at `v_next` given `v`, up to a term that depends only on `v`."""

    @abstractmethod
    def stationary_moments(self, per_step: Values) -> tuple[float, float]:
        """Return E[v] and E[v^2] under the stationary distribution."""

    def log_node_weights(self, per_step: Values, positions: Vector) -> Vector:
        """Return the log of each node's correction to the trapezoid rule, which is zero by default."""
        return np.zeros(len(positions))

    def jump_components(self, per_step: Values, convexity: float) -> Matrix:
        """Return the mixture of normals that jumps add to a change.

        Each row holds a component's weight, mean and variance. `convexity` is Ito's coefficient.
        """
        return np.array([[1.0, 0.0, 0.0]])

    def parameters(self) -> Sequence[Parameter]:
        return (
            Parameter("mu", search=(-10, 10), power=1),
            _KAPPA,
            self.variance_parameter,
            self.xi,
            _RHO,
        )

    def starts(self, changes: Vector) -> Sequence[Values]:
        """Return starting values per step, for a slow and for a fast variance."""
        common, variance = {"mu": float(changes.mean()), "rho": -0.3}, float(changes.var())
        return [
            {**common, "kappa": kappa, **self.variance_start(kappa, variance)}
            for kappa in _START_KAPPAS
        ]

    def _node_positions(self, per_step: Values) -> Vector:
        """Return the y of each node, in units of the grid's spacing."""
        low, high = (end / _spacing(per_step) for end in self.grid_range(per_step))
        return np.arange(math.floor(low), math.ceil(high) + 1, dtype=float) + 0.5

    def _grid(self, per_step: Values, factor: Factor, positions: Vector) -> VarianceGrid:
        """Return the model discretised on the nodes at these positions."""
        variances = self.variance_at(per_step, positions * _spacing(per_step))
        log_corrections = self.log_node_weights(per_step, positions)
        targets, exists = grid.band_targets(len(positions))
        v, v_next = variances[:, None], variances[targets]
        log_masses = self.log_transition_density(per_step, v, v_next) + log_corrections[targets]
        log_transitions = np.where(exists, log_masses, -np.inf)
        log_transitions = np.maximum(scipy.special.log_softmax(log_transitions, axis=1), LOG_ZERO)

        def expected(values: Matrix) -> Matrix:
            """Return the expectation over the next node, given each current node."""
            return np.asarray((np.exp(log_transitions) * values).sum(axis=1, keepdims=True))

        integral = (v + v_next) / 2  # of the variance over the step
        surprise = v_next**self.surprise_power
        surprise = surprise - expected(surprise)
        leverage = per_step["rho"] * surprise * np.sqrt(expected(integral) / expected(surprise**2))
        convexity = ito_coefficient(factor)
        weights, jump_means, jump_variances = self.jump_components(per_step, convexity).T[..., None]
        return VarianceGrid(
            variances,
            scipy.special.softmax(
                self.log_stationary_density(per_step, variances) + log_corrections
            ),
            log_transitions[:, None] + np.log(weights),
            (per_step["mu"] - convexity * integral + leverage)[:, None] + jump_means,
            np.sqrt((1 - per_step["rho"] ** 2) * integral[:, None] + jump_variances),
        )

    def likelihood(self, series: Series) -> Likelihood:
        factor = series.factor

        def terms(point: DualParameters) -> Matrix:
            positions = self._node_positions(self.per_step(point.values, factor))

            def packed(values: Values) -> Vector:
                return self._grid(self.per_step(values, factor), factor, positions).packed()

            tables = self.finite_difference_duals(packed, point, series)
            return grid.log_densities(tables, len(positions), series.changes)

        starts = [self.per_year(start, factor) for start in self.starts(series.changes)]
        scale = float(series.changes.std())
        return Likelihood(
            terms,
            self.search_parameters(factor),
            self.constraints(),
            starts,
            self.fixed,
            scale,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        return self.maximise(self.likelihood(series), series.factor, calibration)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        self.check_range(estimate.parameters, series.factor)
        per_step = self.per_step(estimate.parameters, series.factor)
        variance_grid = self._grid(per_step, series.factor, self._node_positions(per_step))
        nodes = variance_grid.variances * series.factor.periods_per_year
        start = (
            variance_grid.stationary
            if state is None
            else _interpolate_to_nodes(*_stored_distribution(state), nodes)
        )
        predictive, last = variance_grid.filter(series.changes, start)
        return Filtered(predictive, {"variances": nodes.tolist(), "probabilities": last.tolist()})

    def long_run_state(self, estimate: Estimate, factor: Factor, level: float) -> State:
        self.long_run_volatility(estimate, factor)  # for its check that there is one
        variance = self.stationary_moments(self.per_step(estimate.parameters, factor))[0]
        return {"variances": [variance * factor.periods_per_year], "probabilities": [1.0]}

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        _stored_distribution(state)
        self.check_range(
            estimate.parameters, Factor("", periods_per_year=1 / step_length(estimate))
        )

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        per_step = self.per_step(estimate.parameters, factor)
        return StochasticVolatilityProcess(
            self.scheme, self.constants(per_step), per_step["mu"], per_step["rho"], factor
        )

    def decay_rate(self, estimate: Estimate) -> float:
        kappa = estimate.parameters["kappa"] * step_length(estimate)
        return 1.0 if "kappa" in estimate.on_bound and kappa < 1 else math.exp(-kappa)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        per_step = self.per_step(estimate.parameters, factor)
        mean, mean_square = self.stationary_moments(per_step)
        jump_variance, jump_cumulant = self.jump_cumulants(per_step)
        total_variance = mean + jump_variance
        properties: Properties = {
            "persistence": math.exp(-per_step["kappa"]),
            "half_life": math.log(2) / per_step["kappa"],
            "long_run_volatility": math.sqrt(total_variance),
            "kurtosis": 3 + (3 * (mean_square - mean**2) + jump_cumulant) / total_variance**2,
        }
        return properties if self.decay_rate(estimate) < 1 else dict.fromkeys(properties)

    def jump_cumulants(self, per_step: Values) -> tuple[float, float]:
        """Return the second and the fourth cumulant of the jumps in one step."""
        return 0.0, 0.0

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if {"xi", self.variance_parameter.name} & {*estimate.on_bound}:
            return [
                "the variance's parameters are on a bound, as happens with stale values, a break or "
                "no clustering; choose another span with data.start, or use a GARCH model"
            ]
        if "rho" in estimate.on_bound:
            return [
                "rho is on its bound, as happens on short histories; use more, or fix it at less"
            ]
        if abs(estimate.parameters["rho"]) > _RHO.search[1]:
            return [
                "|rho| is above 0.95, where the filter and so the starting variance are inexact"
            ]
        if "kappa" not in estimate.on_bound:
            return ()
        if self.decay_rate(estimate) < 0.5:
            return ["kappa is on its bound, since volatility hardly clusters; use nig or merton"]
        return [
            "kappa is on its bound, so the variance has no long-run mean; keep the horizon short, or "
            "use log_sv"
        ]


class LognormalVariance(StochasticVolatility):
    """A model whose variance has shocks in proportion to its level, and a log-normal transition."""

    xi = Parameter("xi", search=(0.005, 1.5), above=0)
    surprise_power = 0.5
    time_powers = {"mu": 1, "kappa": 1, "theta": 1, "omega": 2, "xi": 0.5}
    max_per_step = {"kappa": 2.0, "xi": 2.0}

    def log_transition_density(self, per_step: Values, v: Floats, v_next: Floats) -> Floats:
        mean, variance = self.scheme.moments(self.constants(per_step), v)
        log_variance = np.log1p(variance / mean**2)
        return np.asarray(-np.square(np.log(v_next / mean) + log_variance / 2) / (2 * log_variance))


def _spacing(per_step: Values) -> float:
    """Return the distance in y between nodes, which is about the standard deviation of a step.

    It shrinks as |rho| grows, since a change then says more about the next variance.
    """
    return math.sqrt(scipy.special.exprel(-2 * per_step["kappa"]) * (1 - per_step["rho"] ** 2 / 2))


def _stored_distribution(state: State) -> tuple[Vector, Vector]:
    """Return the annualised variances in a state and their probabilities, or raise ValueError."""
    count = np.size(state.get("variances", ()))
    variances = stored_array(state, "variances", count)
    probabilities = stored_array(state, "probabilities", count)
    if not count or variances.min() <= 0 or (np.diff(variances) <= 0).any():
        raise ValueError("variances must be positive and rising")
    if probabilities.min() < 0 or abs(probabilities.sum() - 1) > 1e-6:
        raise ValueError("probabilities must add up to one")
    return variances, probabilities


def _interpolate_to_nodes(variances: Vector, probabilities: Vector, nodes: Vector) -> Vector:
    """Return probabilities on `nodes`, splitting each one between two nodes so as to keep the mean."""
    position = np.interp(variances, nodes, np.arange(len(nodes)))
    below = np.minimum(position.astype(int), len(nodes) - 2)
    upper = probabilities * (position - below)
    shares = np.append(probabilities - upper, upper)
    return np.asarray(np.bincount(np.append(below, below + 1), shares, len(nodes)), float)


@dataclass(frozen=True)
class StochasticVolatilityProcess(Process):
    """The fitted process, whose state on a path is the variance per step."""

    scheme: Scheme
    constants: Vector
    drift: float
    rho: float
    factor: Factor
    distribution: Distribution = Normal()  # noqa: RUF009

    latent = True

    def start(self, state: State, draws: Draws) -> Cube:
        variances, probabilities = _stored_distribution(state)
        nodes = drawn_from(probabilities, draws, _START_STREAM)
        return np.asarray(variances[nodes] / self.factor.periods_per_year)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        convexity, normals = ito_coefficient(self.factor), latent_normals(draws, _VARIANCE_STREAM)
        self.scheme.advance(self.constants, self.drift, convexity, self.rho, paths, block, normals)

    def with_drift(self, rate: float) -> Process:
        return replace(self, drift=rate)
