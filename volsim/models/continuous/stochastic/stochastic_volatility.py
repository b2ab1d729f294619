"""What the stochastic-volatility models share. Each adds the distribution of its variance."""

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
from volsim.models.continuous.per_year import PerYear, convexity_of, step_of
from volsim.models.continuous.stochastic import grid
from volsim.models.continuous.stochastic.grid import IMPOSSIBLE, VarianceGrid
from volsim.models.continuous.stochastic.scheme import Scheme
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Cube, Floats, Matrix, Vector
from volsim.numerics.streams import Draws

# The grid has about 10 / sqrt(kappa dt) nodes. Near |rho| = 1 they would have to be closer still.
_KAPPA = Parameter("kappa", search=(1e-3, 1.5), above=0)
_RHO = Parameter("rho", search=(-0.95, 0.95), above=-1, below=1)
_START_SPEEDS = (0.02, 0.15)
_START_STREAM, _VARIANCE_STREAM = 0, 1


class StochasticVolatility(PerYear):
    """In all methods that take `step`, it holds the parameters per step."""

    scheme: ClassVar[Scheme]
    level: ClassVar[Parameter] = Parameter("theta", search=(1e-3, 100), power=2, above=0)
    xi: ClassVar[Parameter]
    surprise_power: ClassVar[float]
    """The power of the variance whose shocks are in proportion to those of the price."""

    has_latent_state = True
    captures = frozenset({"fat tails", "clustering", "leverage"})
    least_per_step = {"kappa": 1e-4}
    most_per_step = {"kappa": 2.0}
    features = DYNAMIC_VOLATILITY | {Feature.SUBSTEPS}

    @abstractmethod
    def constants(self, step: Values) -> Vector:
        """For the scheme's moments."""

    @abstractmethod
    def guess(self, kappa: float, variance: float) -> Values:
        """At `level` and `xi`."""

    @abstractmethod
    def node(self, step: Values, y: Floats) -> Floats:
        """The variance at y, which is the coordinate in which its shocks have unit size."""

    @abstractmethod
    def span(self, step: Values) -> tuple[float, float]:
        """In that coordinate, all of the long-run distribution that even a crash could need."""

    @abstractmethod
    def log_long_run(self, step: Values, variances: Vector) -> Vector:
        """The long-run log density in that coordinate, up to a constant."""

    @abstractmethod
    def log_transition(self, step: Values, now: Floats, then: Floats) -> Floats:
        """Likewise, given the variance a step earlier."""

    @abstractmethod
    def long_run_moments(self, step: Values) -> tuple[float, float]:
        """E[v] and E[v^2]."""

    def log_node_weights(self, step: Values, places: Vector) -> Vector:
        """Where the trapezoid rule needs mending."""
        return np.zeros(len(places))

    def additions(self, step: Values, convexity: float) -> Matrix:
        """What is added to the diffusion, as normals: a row each of weight, mean and variance."""
        return np.array([[1.0, 0.0, 0.0]])

    def parameters(self) -> Sequence[Parameter]:
        return Parameter("mu", search=(-10, 10), power=1), _KAPPA, self.level, self.xi, _RHO

    def starts(self, changes: Vector) -> Sequence[Values]:
        common, variance = {"mu": float(changes.mean()), "rho": -0.3}, float(changes.var())
        return [{**common, "kappa": k, **self.guess(k, variance)} for k in _START_SPEEDS]

    def _places(self, step: Values) -> Vector:
        """The nodes, counted in spacings."""
        low, high = (end / _spacing(step) for end in self.span(step))
        return np.arange(math.floor(low), math.ceil(high) + 1, dtype=float) + 0.5

    def _grid(self, step: Values, factor: Factor, places: Vector) -> VarianceGrid:
        variances = self.node(step, places * _spacing(step))
        mending, (targets, exists) = (
            self.log_node_weights(step, places),
            grid.reachable(len(places)),
        )
        now, then = variances[:, None], variances[targets]
        logs = np.where(exists, self.log_transition(step, now, then) + mending[targets], -np.inf)
        logs = np.maximum(scipy.special.log_softmax(logs, axis=1), IMPOSSIBLE)

        def expected(values: Matrix) -> Matrix:
            return np.asarray((np.exp(logs) * values).sum(axis=1, keepdims=True))

        integral, surprise = (now + then) / 2, then**self.surprise_power
        surprise = surprise - expected(surprise)
        shared = step["rho"] * surprise * np.sqrt(expected(integral) / expected(surprise**2))
        convexity = convexity_of(factor)
        weights, means, added = self.additions(step, convexity).T[..., None]
        return VarianceGrid(
            variances,
            scipy.special.softmax(self.log_long_run(step, variances) + mending),
            logs[:, None] + np.log(weights),
            (step["mu"] - convexity * integral + shared)[:, None] + means,
            np.sqrt((1 - step["rho"] ** 2) * integral[:, None] + added),
        )

    def likelihood(self, series: Series) -> Likelihood:
        factor = series.factor

        def terms(point: DualParameters) -> Matrix:
            places = self._places(self.per_step(point.values, factor))

            def packed(values: Values) -> Vector:
                return self._grid(self.per_step(values, factor), factor, places).packed()

            tables = self.differenced(packed, point, series)
            return grid.log_densities(tables, len(places), series.changes)

        starts = [self.per_year(start, factor) for start in self.starts(series.changes)]
        scale = float(series.changes.std())
        return Likelihood(
            terms,
            self.searched(factor),
            self.constraints(),
            starts,
            self.fixed,
            scale,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        return self.estimated(self.likelihood(series), series.factor, calibration)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        self.check_range(estimate.parameters, series.factor)
        step = self.per_step(estimate.parameters, series.factor)
        own = self._grid(step, series.factor, self._places(step))
        nodes = own.variances * series.factor.periods_per_year
        start = own.long_run if state is None else _on_nodes(*_stored(state), nodes)
        predictive, last = own.filter(series.changes, start)
        return Filtered(predictive, {"variances": nodes.tolist(), "probabilities": last.tolist()})

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        _stored(state)
        self.check_range(estimate.parameters, Factor("", periods_per_year=1 / step_of(estimate)))

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        step = self.per_step(estimate.parameters, factor)
        return Diffusion(self.scheme, self.constants(step), step["mu"], step["rho"], factor)

    def decay_rate(self, estimate: Estimate) -> float:
        kappa = estimate.parameters["kappa"] * step_of(estimate)
        return 1.0 if "kappa" in estimate.on_bound and kappa < 1 else math.exp(-kappa)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        step = self.per_step(estimate.parameters, factor)
        first, second = self.long_run_moments(step)
        jump_variance, jump_cumulant = self.jump_cumulants(step)
        total = first + jump_variance
        found: Properties = {
            "persistence": math.exp(-step["kappa"]),
            "half_life": math.log(2) / step["kappa"],
            "long_run_volatility": math.sqrt(total),
            "kurtosis": 3 + (3 * (second - first**2) + jump_cumulant) / total**2,
        }
        return found if self.decay_rate(estimate) < 1 else dict.fromkeys(found)

    def jump_cumulants(self, step: Values) -> tuple[float, float]:
        """The second and the fourth."""
        return 0.0, 0.0

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if {"xi", self.level.name} & {*estimate.on_bound}:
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


class LogNodes(StochasticVolatility):
    """Shocks are in proportion to the variance, and a step of it is log-normal."""

    xi = Parameter("xi", search=(0.005, 1.5), above=0)
    surprise_power = 0.5
    time_powers = {"mu": 1, "kappa": 1, "theta": 1, "omega": 2, "xi": 0.5}
    most_per_step = {"kappa": 2.0, "xi": 2.0}

    def log_transition(self, step: Values, now: Floats, then: Floats) -> Floats:
        mean, variance = self.scheme.moments(self.constants(step), now)
        square = np.log1p(variance / mean**2)
        return np.asarray(-np.square(np.log(then / mean) + square / 2) / (2 * square))


def _spacing(step: Values) -> float:
    """A change tells the more about the next variance the stronger their correlation."""
    return math.sqrt(scipy.special.exprel(-2 * step["kappa"]) * (1 - step["rho"] ** 2 / 2))


def _stored(state: State) -> tuple[Vector, Vector]:
    count = np.size(state.get("variances", ()))
    variances, chances = (stored_array(state, own, count) for own in ("variances", "probabilities"))
    if not count or variances.min() <= 0 or (np.diff(variances) <= 0).any():
        raise ValueError("variances must be positive and rising")
    if chances.min() < 0 or abs(chances.sum() - 1) > 1e-6:
        raise ValueError("probabilities must add up to one")
    return variances, chances


def _on_nodes(variances: Vector, probabilities: Vector, nodes: Vector) -> Vector:
    """Each probability is shared between the two nearest nodes, which keeps the mean."""
    place = np.interp(variances, nodes, np.arange(len(nodes)))
    below = np.minimum(place.astype(int), len(nodes) - 2)
    upper = probabilities * (place - below)
    shares = np.append(probabilities - upper, upper)
    return np.asarray(np.bincount(np.append(below, below + 1), shares, len(nodes)), float)


@dataclass(frozen=True)
class Diffusion(Process):
    scheme: Scheme
    constants: Vector
    drift: float
    rho: float
    factor: Factor
    distribution: Distribution = Normal()  # noqa: RUF009

    latent = True

    def start(self, state: State, draws: Draws) -> Cube:
        variances, probabilities = _stored(state)
        nodes = drawn_from(probabilities, draws, _START_STREAM)
        return np.asarray(variances[nodes] / self.factor.periods_per_year)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        model = self.constants, self.drift, convexity_of(self.factor), self.rho
        self.scheme.advance(*model, paths, block, latent_normals(draws, _VARIANCE_STREAM))

    def with_drift(self, rate: float) -> Process:
        return replace(self, drift=rate)
