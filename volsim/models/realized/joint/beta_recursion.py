"""The equations of realized beta GARCH, and the loops that filter and simulate them.

A factor's parameters are one row, in the order of `ROW`. The market lacks those from `delta` on,
which count as zero.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsim.models.base.state import State, stored_array
from volsim.models.estimation.likelihood import DUAL, as_constants
from volsim.models.realized.joint.dynamics import Dynamics
from volsim.models.realized.measurement import news
from volsim.numerics.arrays import Cube, Floats, Hypercube, Integers, Matrix, Vector, aligned_empty
from volsim.numerics.jit import (
    LANES,
    Number,
    Numbers,
    as_duals,
    as_lanes,
    exp,
    inline,
    kernel,
    log,
    sqrt,
    value_of,
)
from volsim.numerics.matrices import multiply, packed

ROW = (
    *("omega", "beta", "gamma", "xi", "phi", "tau1", "tau2", "sigma_u", "delta"),
    *("rho_omega", "rho_beta", "rho_gamma", "rho_xi", "rho_phi"),
    *("u_market", "v_market", "v_own", "sigma_v"),
)


@inline
def _next_log_variance(row: Numbers, own: Number, log_rv: Number, markets: Number) -> Number:
    omega, beta, gamma, delta = row[0], row[1], row[2], row[8]
    return omega + beta * own + gamma * log_rv + delta * markets


@inline
def _expected_log_rv(row: Numbers, log_variance: Number, z: Number) -> Number:
    xi, phi, tau1, tau2 = row[3], row[4], row[5], row[6]
    return xi + phi * log_variance + news(tau1, tau2, z)


@inline
def _next_fisher(row: Numbers, fisher: Number, realized: Number) -> Number:
    omega, beta, gamma = row[9], row[10], row[11]
    return omega + beta * fisher + gamma * realized


@inline
def _expected_fisher(row: Numbers, fisher: Number) -> Number:
    xi, phi = row[12], row[13]
    return xi + phi * fisher


@inline
def _tanh(x: Number) -> Number:
    return 1.0 - 2.0 / (exp(2.0 * x) + 1.0)


class Trace(NamedTuple):
    """One factor's days. The market's w is its z."""

    log_variance: Vector
    fisher: Vector
    w: Vector
    u: Vector
    u_noise: Vector
    """What earlier errors leave unexplained of u, standardised."""
    v_noise: Vector


class Observed(NamedTuple):
    """One factor's days, with the Fisher transform of its realized correlation with the market."""

    x: Vector
    log_rv: Vector
    fisher: Vector


def run(
    duals: Matrix, seen: Observed, market: Trace | None, first: Vector
) -> tuple[Matrix, Trace, Vector]:
    """Each day's Gaussian log density given the market's day, up to a constant, and the trace.

    `first` and the last result are a log variance and the Fisher transform of a correlation.
    """
    days, state = len(seen.x), as_constants(first)
    given = np.array([market.log_variance, market.w, market.u]) if market else np.zeros((3, days))
    terms, trace = np.empty((days, DUAL)), np.empty((len(Trace._fields), days))
    _run(duals, np.array(seen), given, market is not None, state, terms, trace)
    return terms, Trace(*trace), state[:, 0]


@kernel
def _run(
    parameters: Matrix,
    seen: Matrix,
    market: Matrix,
    is_asset: bool,
    state: Matrix,
    terms: Matrix,
    trace: Matrix,
) -> None:
    row, carried = as_duals(parameters), as_duals(state)
    sigma_u, u_market, v_market, v_own = row[7], row[14], row[15], row[16]
    sigma_v = row[17] + (0.0 if is_asset else 1.0)
    log_variance, fisher, height = carried[0], carried[1], -log(sigma_u * sigma_v)
    for t in range(len(terms)):
        x, log_rv, realized = seen[0, t], seen[1, t], seen[2, t]
        log_variance_0, z_0, u_0 = market[0, t], market[1, t], market[2, t]
        z, rho = x * exp(-0.5 * log_variance), _tanh(fisher)
        w = (z - rho * z_0) / sqrt(1.0 - rho * rho)
        of_rv, of_fisher = _expected_log_rv(row, log_variance, z), _expected_fisher(row, fisher)
        u = 0.0 * z if math.isnan(log_rv) else log_rv - of_rv
        v = 0.0 * z if math.isnan(realized) else realized - of_fisher
        u_noise, v_noise = (
            (u - u_market * u_0) / sigma_u,
            (v - v_market * u_0 - v_own * u) / sigma_v,
        )
        squares = w * w + u_noise * u_noise + v_noise * v_noise
        as_duals(terms)[t] = height - 0.5 * (log_variance + log(1.0 - rho * rho) + squares)
        trace[0, t], trace[1, t] = value_of(log_variance), value_of(fisher)
        trace[2, t], trace[3, t] = value_of(w), value_of(u)
        trace[4, t], trace[5, t] = value_of(u_noise), value_of(v_noise)
        log_variance = _next_log_variance(row, log_variance, of_rv + u, log_variance_0)
        fisher = _next_fisher(row, fisher, of_fisher + v)
    carried[0], carried[1] = log_variance, fisher


@dataclass(frozen=True)
class Layout:
    """Where each factor's measures are among a model's entries."""

    market: int
    variances: Integers
    covariances: Integers
    """With the market."""

    @property
    def order(self) -> list[int]:
        """The market, then the assets."""
        return sorted(range(len(self.variances)), key=lambda i: i != self.market)

    def correlations(self, realized: Matrix) -> Matrix:
        """With the market, whose own is given as zero."""
        sizes = np.sqrt(realized[:, self.variances])
        correlations = realized[:, self.covariances] / (sizes * sizes[:, [self.market]])
        correlations[:, self.market] = 0
        return np.asarray(correlations)

    def observed(self, x: Matrix, realized: Matrix) -> list[Observed]:
        logs, fishers = np.log(realized[:, self.variances]), np.arctanh(self.correlations(realized))
        return list(map(Observed, x.T, logs.T, fishers.T))

    def presample(self, x: Matrix) -> Matrix:
        """A row a factor: its sample's log variance, and its transformed correlation."""
        correlations = np.atleast_2d(np.corrcoef(x.T))[self.market]
        correlations[self.market] = 0
        return np.column_stack([np.log(x.var(axis=0)), np.arctanh(correlations)])


@dataclass(frozen=True)
class BetaRecursion(Dynamics):
    """Its forecast and its state are each factor's `log_variances`, then its `fishers`."""

    layout: Layout
    table: Matrix
    residual_root: Matrix
    """Of the correlation of the factors' w. The market's is uncorrelated with all."""
    noise_root: Matrix
    """Of the correlation of each factor's u noise, then of each asset's v noise."""

    @property
    def noises(self) -> int:
        return len(self.noise_root)

    def _carried(self, state: State) -> Matrix:
        keys = "log_variances", "fishers"
        return np.column_stack([stored_array(state, key, len(self.table)) for key in keys])

    def filter(self, x: Matrix, realized: Matrix, state: State | None) -> tuple[Matrix, State]:
        carried = self.layout.presample(x) if state is None else self._carried(state)
        seen, market = self.layout.observed(x, realized), None
        forecasts = np.empty((len(x), 2, len(self.table)))
        for i in self.layout.order:
            duals = as_constants(self.table[i])
            _, trace, carried[i] = run(duals, seen[i], market, carried[i])
            forecasts[:, 0, i], forecasts[:, 1, i] = trace.log_variance, trace.fisher
            market = market or trace
        last = {"log_variances": carried[:, 0].tolist(), "fishers": carried[:, 1].tolist()}
        return forecasts.reshape(len(x), 2 * len(self.table)), last

    def roots(self, forecasts: Floats) -> Floats:
        log_variances, fishers = np.split(forecasts[..., None], 2, axis=-2)
        rho, markets = np.tanh(fishers), self.residual_root[self.layout.market]
        mixed = rho * markets + np.sqrt(1 - rho**2) * self.residual_root
        return np.asarray(np.exp(log_variances / 2) * mixed)

    def start(self, state: State, steps: int) -> Vector:
        return self._carried(state).T.ravel()

    def advance(self, frame: Matrix, paths: Cube, noise: Hypercube, block: Hypercube) -> None:
        layout, scratch = self.layout, aligned_empty(2, self.noises, LANES)
        places = np.array(layout.order), layout.variances, layout.covariances
        roots = packed(self.residual_root), packed(self.noise_root)
        _advance(self.table, *places, *roots, frame, paths, noise, block, scratch)

    def stretched(self, state: State, sizes: Vector) -> State:
        return {**state, "log_variances": (self._carried(state)[:, 0] + 2 * np.log(sizes)).tolist()}

    def decay_rates(self) -> Vector:
        """A factor's variance and correlation fade on their own, but no faster than the market's."""
        own = dict(zip(ROW, self.table.T, strict=True))
        variances, correlations = (
            own[f"{of}beta"] + own[f"{of}gamma"] * own[f"{of}phi"] for of in ("", "rho_")
        )
        markets = variances[self.layout.market] * (own["delta"] != 0)
        return np.asarray(abs(np.array([variances, correlations, markets])).max(axis=0))

    def check(self, state: State) -> None:
        market = self.layout.market
        if self._carried(state)[market, 1]:
            raise ValueError("the market's entry of fishers must be zero")
        correlation = self.residual_root @ self.residual_root.T
        unit = np.eye(len(correlation))[market]
        if not np.allclose(correlation.diagonal(), 1) or not np.allclose(correlation[market], unit):
            raise ValueError("residual_root must give correlations, and none with the market")


@kernel
def _advance(
    table: Matrix,
    order: Integers,
    variances: Integers,
    covariances: Integers,
    residual_root: Vector,
    noise_root: Vector,
    frame: Matrix,
    paths: Cube,
    noise: Hypercube,
    block: Hypercube,
    scratch: Cube,
) -> None:
    values, normals, work = as_lanes(block), as_lanes(noise), as_lanes(scratch)
    size, market = len(table), order[0]
    w, errors = work[0][:size], work[1]
    for group in range(len(paths)):
        state = as_lanes(paths[group])
        for t in range(values.shape[2]):
            for i in range(size):
                w[i] = values[i, group, t]
            for at in range(len(errors)):
                errors[at] = normals[at, group, t]
            multiply(residual_root, w)
            multiply(noise_root, errors)
            log_variance_0, z_0, u_0 = state[market], w[market], table[market, 7] * errors[market]
            for rank in range(size):
                i = order[rank]
                row, mean, scale, convexity = table[i], frame[i, 0], frame[i, 1], frame[i, 2]
                sigma_u, u_market, v_market, v_own, sigma_v = (
                    row[7],
                    row[14],
                    row[15],
                    row[16],
                    row[17],
                )
                log_variance, fisher = state[i], state[size + i]
                sigma, rho = scale * exp(0.5 * log_variance), _tanh(fisher)
                z = rho * z_0 + sqrt(1.0 - rho * rho) * w[i]
                u = u_market * u_0 + sigma_u * errors[i]
                v = v_market * u_0 + v_own * u + sigma_v * errors[size + rank - 1]
                log_rv = _expected_log_rv(row, log_variance, z) + u
                realized = _expected_fisher(row, fisher) + v
                values[i, group, t] = mean + sigma * (z - convexity * sigma)
                if len(values) > size:
                    values[size + variances[i], group, t] = rv = scale * scale * exp(log_rv)
                    if rank:
                        both = sqrt(rv * values[size + variances[market], group, t])
                        values[size + covariances[i], group, t] = _tanh(realized) * both
                state[i] = _next_log_variance(row, log_variance, log_rv, log_variance_0)
                state[size + i] = _next_fisher(row, fisher, realized)
