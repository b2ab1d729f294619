"""The equations of realized beta GARCH, and the loops that filter and simulate them.

A factor's parameters are one row, in the order of `PARAMETER_ORDER`. The market lacks those from
`delta` on, which count as zero. A `fisher` is the Fisher transform, arctanh, of a factor's
correlation with the market.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsim.models.base.state import State, stored_array
from volsim.models.estimation.likelihood import DUAL, as_constants
from volsim.models.realized.joint.dynamics import RealizedDynamics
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

PARAMETER_ORDER = (
    *("omega", "beta", "gamma", "xi", "phi", "tau1", "tau2", "sigma_u", "delta"),
    *("rho_omega", "rho_beta", "rho_gamma", "rho_xi", "rho_phi"),
    *("u_market", "v_market", "v_own", "sigma_v"),
)


@inline
def _next_log_variance(
    row: Numbers, log_variance: Number, log_rv: Number, market_log_variance: Number
) -> Number:
    omega, beta, gamma, delta = row[0], row[1], row[2], row[8]
    return omega + beta * log_variance + gamma * log_rv + delta * market_log_variance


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


class FilteredFactor(NamedTuple):
    """One factor's filtered states and errors, by day. For the market, w is the shock z itself."""

    log_variance: Vector
    fisher: Vector
    w: Vector
    u: Vector
    u_noise: Vector
    """The standardised part of u that the market's u does not explain: e1 in the equations."""
    v_noise: Vector
    """The standardised part of v that neither u explains: e2 in the equations."""


class ObservedFactor(NamedTuple):
    """One factor's data by day: x, log RV, and the Fisher transform of its realized correlation."""

    x: Vector
    log_rv: Vector
    fisher: Vector


def filter_factor(
    duals: Matrix, observed: ObservedFactor, market: FilteredFactor | None, initial: Vector
) -> tuple[Matrix, FilteredFactor, Vector]:
    """Filter one factor, and return its daily log densities, its filtered days and its last state.

    The densities are Gaussian, conditional on the market's day, and omit a constant. `market` is
    None for the market itself. `initial` and the last state each hold a log variance and the Fisher
    transform of a correlation.
    """
    days, state = len(observed.x), as_constants(initial)
    market_rows = (
        np.array([market.log_variance, market.w, market.u]) if market else np.zeros((3, days))
    )
    terms, filtered = np.empty((days, DUAL)), np.empty((len(FilteredFactor._fields), days))
    _filter_factor(
        duals, np.array(observed), market_rows, market is not None, state, terms, filtered
    )
    return terms, FilteredFactor(*filtered), state[:, 0]


@kernel
def _filter_factor(
    parameters: Matrix,
    observed: Matrix,
    market: Matrix,
    is_asset: bool,
    state: Matrix,
    terms: Matrix,
    filtered: Matrix,
) -> None:
    """Fill in `terms` and `filtered` for `filter_factor`, and move `state` past the last day."""
    row, carried = as_duals(parameters), as_duals(state)
    sigma_u, u_market, v_market, v_own = row[7], row[14], row[15], row[16]
    sigma_v = row[17] + (0.0 if is_asset else 1.0)
    log_variance, fisher, log_constant = carried[0], carried[1], -log(sigma_u * sigma_v)
    for t in range(len(terms)):
        x, log_rv, realized = observed[0, t], observed[1, t], observed[2, t]
        log_variance_0, z_0, u_0 = market[0, t], market[1, t], market[2, t]
        z, rho = x * exp(-0.5 * log_variance), _tanh(fisher)
        w = (z - rho * z_0) / sqrt(1.0 - rho * rho)
        mean_log_rv, mean_fisher = (
            _expected_log_rv(row, log_variance, z),
            _expected_fisher(row, fisher),
        )
        u = 0.0 * z if math.isnan(log_rv) else log_rv - mean_log_rv
        v = 0.0 * z if math.isnan(realized) else realized - mean_fisher
        u_noise = (u - u_market * u_0) / sigma_u
        v_noise = (v - v_market * u_0 - v_own * u) / sigma_v
        squares = w * w + u_noise * u_noise + v_noise * v_noise
        as_duals(terms)[t] = log_constant - 0.5 * (log_variance + log(1.0 - rho * rho) + squares)
        filtered[0, t], filtered[1, t] = value_of(log_variance), value_of(fisher)
        filtered[2, t], filtered[3, t] = value_of(w), value_of(u)
        filtered[4, t], filtered[5, t] = value_of(u_noise), value_of(v_noise)
        log_variance = _next_log_variance(row, log_variance, mean_log_rv + u, log_variance_0)
        fisher = _next_fisher(row, fisher, mean_fisher + v)
    carried[0], carried[1] = log_variance, fisher


@dataclass(frozen=True)
class MeasureLayout:
    """The positions of each factor's realized measures among a model's `entries`."""

    market: int
    variances: Integers
    """The position of each factor's realized variance."""
    covariances: Integers
    """The position of each factor's realized covariance with the market."""

    @property
    def order(self) -> list[int]:
        """The factors' positions, with the market first and then the assets."""
        return sorted(range(len(self.variances)), key=lambda i: i != self.market)

    def correlations(self, realized: Matrix) -> Matrix:
        """Return each day's realized correlations with the market, with zero for the market itself."""
        volatilities = np.sqrt(realized[:, self.variances])
        correlations = realized[:, self.covariances] / (
            volatilities * volatilities[:, [self.market]]
        )
        correlations[:, self.market] = 0
        return np.asarray(correlations)

    def observed(self, x: Matrix, realized: Matrix) -> list[ObservedFactor]:
        """Split the standardised changes and measures into each factor's data."""
        logs, fishers = np.log(realized[:, self.variances]), np.arctanh(self.correlations(realized))
        return list(map(ObservedFactor, x.T, logs.T, fishers.T))

    def presample(self, x: Matrix) -> Matrix:
        """Return each factor's initial state: its sample's log variance and transformed correlation."""
        correlations = np.atleast_2d(np.corrcoef(x.T))[self.market]
        correlations[self.market] = 0
        return np.column_stack([np.log(x.var(axis=0)), np.arctanh(correlations)])


@dataclass(frozen=True)
class BetaRecursion(RealizedDynamics):
    """The dynamics of realized beta GARCH.

    The forecast and the state both hold the factors' `log_variances`, followed by their `fishers`.
    """

    layout: MeasureLayout
    table: Matrix
    """Each factor's row of parameters."""
    residual_root: Matrix
    """The Cholesky factor of the correlation of the factors' w. The market's w is uncorrelated."""
    noise_root: Matrix
    """The Cholesky factor of the correlation of every factor's e1, followed by every asset's e2."""

    @property
    def noise_count(self) -> int:
        return len(self.noise_root)

    def _read_state(self, state: State) -> Matrix:
        """Return a row for each factor from the fit file's entries, or raise ValueError."""
        keys = "log_variances", "fishers"
        return np.column_stack([stored_array(state, key, len(self.table)) for key in keys])

    def filter(self, x: Matrix, realized: Matrix, state: State | None) -> tuple[Matrix, State]:
        carried = self.layout.presample(x) if state is None else self._read_state(state)
        observed, market = self.layout.observed(x, realized), None
        forecasts = np.empty((len(x), 2, len(self.table)))
        for i in self.layout.order:
            duals = as_constants(self.table[i])
            _, filtered, carried[i] = filter_factor(duals, observed[i], market, carried[i])
            forecasts[:, 0, i], forecasts[:, 1, i] = filtered.log_variance, filtered.fisher
            market = market or filtered
        last = {"log_variances": carried[:, 0].tolist(), "fishers": carried[:, 1].tolist()}
        return forecasts.reshape(len(x), 2 * len(self.table)), last

    def roots(self, forecasts: Floats) -> Floats:
        log_variances, fishers = np.split(forecasts[..., None], 2, axis=-2)
        rho, market_row = np.tanh(fishers), self.residual_root[self.layout.market]
        mixed = rho * market_row + np.sqrt(1 - rho**2) * self.residual_root
        return np.asarray(np.exp(log_variances / 2) * mixed)

    def start(self, state: State, steps: int) -> Vector:
        return self._read_state(state).T.ravel()

    def advance(
        self, location_scale: Matrix, paths: Cube, noise: Hypercube, block: Hypercube
    ) -> None:
        layout, scratch = self.layout, aligned_empty(2, self.noise_count, LANES)
        places = np.array(layout.order), layout.variances, layout.covariances
        roots = packed(self.residual_root), packed(self.noise_root)
        _advance(self.table, *places, *roots, location_scale, paths, noise, block, scratch)

    def with_scaled_volatilities(self, state: State, multipliers: Vector) -> State:
        return {
            **state,
            "log_variances": (self._read_state(state)[:, 0] + 2 * np.log(multipliers)).tolist(),
        }

    def decay_rates(self) -> Vector:
        """Return the larger persistence of each factor's variance and correlation.

        A variance that depends on the market's through delta decays no faster than the market's.
        """
        columns = dict(zip(PARAMETER_ORDER, self.table.T, strict=True))
        variances, correlations = (
            columns[f"{prefix}beta"] + columns[f"{prefix}gamma"] * columns[f"{prefix}phi"]
            for prefix in ("", "rho_")
        )
        inherited = np.where(columns["delta"] != 0, variances[self.layout.market], 0.0)
        return np.asarray(abs(np.array([variances, correlations, inherited])).max(axis=0))

    def check(self, state: State) -> None:
        market = self.layout.market
        if self._read_state(state)[market, 1]:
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
    location_scale: Matrix,
    paths: Cube,
    noise: Hypercube,
    block: Hypercube,
    scratch: Cube,
) -> None:
    """Run `BetaRecursion.advance`. The market goes first, since each asset's day depends on it."""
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
                row, mean, scale, convexity = (
                    table[i],
                    location_scale[i, 0],
                    location_scale[i, 1],
                    location_scale[i, 2],
                )
                sigma_u, sigma_v = row[7], row[17]
                u_market, v_market, v_own = row[14], row[15], row[16]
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
                        volatility_product = sqrt(rv * values[size + variances[market], group, t])
                        values[size + covariances[i], group, t] = (
                            _tanh(realized) * volatility_product
                        )
                state[i] = _next_log_variance(row, log_variance, log_rv, log_variance_0)
                state[size + i] = _next_fisher(row, fisher, realized)
