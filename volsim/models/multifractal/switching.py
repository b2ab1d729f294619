"""The simulation of a variance that hidden Markov chains and past losses set."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy

from volsim.models.base.latent import drawn_from, latent_normals
from volsim.models.base.marginal import Process
from volsim.models.base.parameters import Values
from volsim.models.base.state import State, stored_array
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.multifractal import leverage
from volsim.models.multifractal.chains import Chains, digits_of
from volsim.models.multifractal.observations import RealizedEmission
from volsim.models.realized.measurement import news
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES, as_lanes, exp, if_negative, kernel, log, sqrt
from volsim.numerics.streams import Draws

_START_STREAM, _NOISE_STREAM, _FIRST_CHAIN_STREAM = 0, 1, 2


def stored_state(state: State, chains: Chains, values: Values) -> tuple[Vector, Vector]:
    """Return the distribution of today's joint state and the past losses, or raise ValueError."""
    probabilities = stored_array(state, "probabilities", len(chains.levels))
    if not (probabilities.min() >= 0 and abs(probabilities.sum() - 1) < 1e-6):
        raise ValueError("probabilities must add up to one, and none may be negative")
    losses = stored_array(state, "losses", leverage.LAGS) if "l" in values else np.empty(0)
    if not (losses >= 0).all():
        raise ValueError("losses must not be negative")
    return probabilities, losses


@dataclass(frozen=True)
class MarkovSwitchingProcess(Process):
    """A fitted `MarkovVariance`, ready to simulate.

    A path's state holds each chain's state in the coming step, and then the past losses.
    """

    chains: Chains
    values: Values
    rv_emission: RealizedEmission | None
    variance_ratio: float
    """The ratio of a change's variance to V."""
    drift: float
    convexity: float = 0.0
    distribution: Distribution = Normal()  # noqa: RUF009

    latent = True

    @functools.cached_property
    def _thresholds(self) -> Cube:
        """The normal quantiles that separate tomorrow's states, by chain and today's state."""
        below = self.chains.transitions.cumsum(axis=2)[..., :-1]
        return np.asarray(scipy.special.ndtri(below.clip(0, 1)))

    @functools.cached_property
    def _weights(self) -> Vector:
        return leverage.lag_weights(self.values)

    def start(self, state: State, draws: Draws) -> Cube:
        chains, (probabilities, losses) = self.chains, stored_state(state, self.chains, self.values)
        by_level = chains.levels.argsort(kind="stable")
        drawn = by_level[
            drawn_from(chains.propagate(probabilities)[by_level], draws, _START_STREAM)[:, 0]
        ]
        paths = aligned_empty(draws.groups, chains.count + len(losses), LANES)
        paths[:, : chains.count] = digits_of(chains.count, chains.states)[:, drawn].swapaxes(0, 1)
        paths[:, chains.count :] = losses[:, None]
        return paths

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self._advance(paths, block, draws)

    def measure(self, paths: Cube, block: Cube, measures: Hypercube, draws: Draws) -> None:
        if self.rv_emission is None:
            return self.advance(paths, block, draws)
        shocks, variances = block.copy(), self._advance(paths, block, draws)
        noise = self.rv_emission.noise(self.values, latent_normals(draws, _NOISE_STREAM))
        coefficients = self.rv_emission.coefficients(self.values)
        return _realize(coefficients, variances / self.variance_ratio, shocks, noise, measures[0])

    def _advance(self, paths: Cube, block: Cube, draws: Draws) -> Cube:
        """Do the work of `advance`, and return the variances of the changes."""
        levels = aligned_empty(*block.shape)
        levels.fill(0.0)
        for chain, thresholds in enumerate(self._thresholds):
            normals = latent_normals(draws, _FIRST_CHAIN_STREAM + chain)
            _move(thresholds, chain, paths, normals, levels)
        losses = aligned_empty(len(self._weights) + block.shape[1], LANES)
        model = self.chains.log_variances, self.variance_ratio, self._weights
        _change(*model, self.drift, self.convexity, paths, losses, levels, block)
        return levels

    def with_drift(self, rate: float) -> Process:
        return replace(self, drift=rate, convexity=0.5)


@kernel
def _move(thresholds: Matrix, chain: int, paths: Cube, normals: Cube, levels: Cube) -> None:
    """Simulate one chain, and add its states to `levels`.

    Its next state is the number of thresholds that the step's normal exceeds.
    """
    for group in range(len(levels)):
        for t in range(levels.shape[1]):
            today, z, tomorrow = as_lanes(paths)[group, chain], as_lanes(normals)[group, t], 0.0
            for state in range(len(thresholds)):
                passed = 0.0
                for k in range(thresholds.shape[1]):
                    passed += if_negative(thresholds[state, k] - z, 1.0, 0.0)
                tomorrow = if_negative(today - state, tomorrow, passed)
            as_lanes(paths)[group, chain] = tomorrow
            as_lanes(levels)[group, t] += today


@kernel
def _change(
    log_variances: Vector,
    variance_ratio: float,
    weights: Vector,
    drift: float,
    convexity: float,
    paths: Cube,
    scratch: Matrix,
    levels: Cube,
    block: Cube,
) -> None:
    """Turn shocks into changes, and levels into their variances."""
    losses, lags, steps = as_lanes(scratch), len(weights), block.shape[1]
    for group in range(len(block)):
        past_losses = as_lanes(paths)[group, paths.shape[1] - lags :]
        for lag in range(lags):
            losses[lag] = past_losses[lag]
        for t in range(steps):
            for lane in range(LANES):
                levels[group, t, lane] = log_variances[int(levels[group, t, lane])]
        for t in range(steps):
            e = as_lanes(block)[group, t]
            persistent = variance_ratio * exp(as_lanes(levels)[group, t])
            variance = persistent * leverage.factor(weights, losses[t:])
            losses[lags + t] = if_negative(e, -e * sqrt(persistent), 0.0)
            as_lanes(block)[group, t] = drift - convexity * variance + sqrt(variance) * e
            as_lanes(levels)[group, t] = variance
        for lag in range(lags):
            past_losses[lag] = losses[steps + lag]


@kernel
def _realize(coefficients: Vector, variances: Cube, shocks: Cube, noise: Cube, out: Cube) -> None:
    """Fill `out` with realized variances, by the measurement equation of `RealizedEmission`."""
    xi, varphi, delta1, delta2 = coefficients
    for group in range(len(out)):
        for t in range(out.shape[1]):
            e, variance = as_lanes(shocks)[group, t], as_lanes(variances)[group, t]
            expected = xi + varphi * log(variance) + news(delta1, delta2, e)
            as_lanes(out)[group, t] = exp(expected + as_lanes(noise)[group, t])
