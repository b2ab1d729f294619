"""The realized beta GARCH model, and its estimation factor by factor."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field

from volsim.core.errors import error_context, suggestion
from volsim.models.base.parameters import Calibration, Constraint, Estimate, Parameter, Values
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.models.garch.base import STATIONARITY_MARGIN
from volsim.models.realized.joint.beta_recursion import (
    PARAMETER_ORDER,
    BetaRecursion,
    FilteredFactor,
    MeasureLayout,
    ObservedFactor,
    filter_factor,
)
from volsim.models.realized.joint.realized_covariance import (
    SINGULAR,
    RealizedCovarianceModel,
    second_moment_root,
    stored_root,
)
from volsim.models.realized.joint.steps import quasi_estimate
from volsim.models.realized.realized_garch_base import PHI
from volsim.numerics.arrays import Flags, Matrix, Vector

# The variance's equations have these parameters, and so do the correlation's, prefixed with rho_.
_COMMON_PARAMETERS = (
    Parameter("omega", search=(-20, 20)),
    Parameter("beta", search=(0, 1), at_least=0),
    Parameter("gamma", search=(0, 2), at_least=0),
    Parameter("xi", search=(-20, 20)),
    PHI,
)
_MARKET_PARAMETERS = (
    *_COMMON_PARAMETERS,
    Parameter("tau1", search=(-2, 2)),
    Parameter("tau2", search=(-2, 2)),
    Parameter("sigma_u", search=(0.01, 10), above=0),
)
_ASSET_PARAMETERS = (
    *_MARKET_PARAMETERS,
    Parameter("delta", search=(-1, 1)),
    *(replace(parameter, name=f"rho_{parameter.name}") for parameter in _COMMON_PARAMETERS),
    *(Parameter(name, search=(-5, 5)) for name in ("u_market", "v_market", "v_own")),
    Parameter("sigma_v", search=(0.001, 10), above=0),
)


class RealizedBetaGarch(RealizedCovarianceModel):
    """Realized beta GARCH (Hansen, Lunde and Voev, 2014): each asset depends on a market factor.

        r[t] = mean + sigma[t] z[t],    z[t] = rho[t] z0[t] + sqrt(1 - rho[t]^2) w[t]
        log sigma[t+1]^2 = omega + beta log sigma[t]^2 + gamma log RV[t] + delta log sigma0[t]^2
        log RV[t] = xi + phi log sigma[t]^2 + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t]
        F(rho[t+1]) = rho_omega + rho_beta F(rho[t]) + rho_gamma F(y[t])
        F(y[t]) = rho_xi + rho_phi F(rho[t]) + v[t]
        u = u_market u0 + sigma_u e1,    v = v_market u0 + v_own u + sigma_v e2

    A suffix 0 marks the market's variables. rho is an asset's conditional correlation with the
    market, y is its realized correlation with the market, F is Fisher's transform, and e1 and e2
    are standard normal. The market has no rho and no delta, so it follows a realized GARCH, which
    is also the whole model if there is only one factor. sigma and RV are in units of the factor's
    sample standard deviation, and `xi` accounts for the overnight variance that RV misses. Beyond
    |z| = 5, RV grows only in proportion to z^2.

    Besides depending on the market, the assets depend on each other through the constant sample
    correlations of their w, and of their e1 and e2. Realized covariances between two assets are
    neither read nor simulated. The market is fitted first and then each asset, by Gaussian
    quasi-likelihood. The model takes at most 50 factors.
    """

    name: Literal["realized_beta_garch"] = "realized_beta_garch"
    market: str | None = Field(
        None, description="The name of the factor that is the market. By default it is the first."
    )

    @property
    def most_factors(self) -> int:
        return 50  # a fit then has 900 parameters, and their covariance fills its file

    def for_factors(self, names: Sequence[str]) -> Self:
        if names and self.market is not None and self.market not in names:
            raise ValueError(
                f"there is no factor {self.market} to be the market; {suggestion(self.market, names)}"
            )
        return super().for_factors(names)

    @property
    def _market(self) -> int:
        """The position of the market among the factors."""
        return self.names.index(self.market) if self.market in self.names else 0

    def entries(self) -> Sequence[tuple[int, int]]:
        rows = range(len(self.names))
        return [(i, j) for i in rows for j in range(i + 1) if i == j or self._market in (i, j)]

    @property
    def unknowns(self) -> int:
        return max(len(_ASSET_PARAMETERS), 2 * len(self.names))

    def layout(self) -> MeasureLayout:
        """Return the positions of each factor's measures among `entries`."""
        place = {entry: at for at, entry in enumerate(self.entries())}
        market, rows = self._market, range(len(self.names))
        covariances = [place[max(i, market), min(i, market)] for i in rows]
        return MeasureLayout(market, np.array([place[i, i] for i in rows]), np.array(covariances))

    def _row_names(self, factor: int) -> list[str]:
        """Return the names of a factor's parameters, in the order in which the kernels read them."""
        return [f"{name}_{self.names[factor]}" for name in PARAMETER_ORDER]

    def _parameters_of(self, factor: int) -> list[Parameter]:
        parameters = _MARKET_PARAMETERS if factor == self._market else _ASSET_PARAMETERS
        return [replace(p, name=f"{p.name}_{self.names[factor]}") for p in parameters]

    def _constraints_of(self, factor: int) -> list[Constraint]:
        def stationary(prefix: str) -> Constraint:
            b, g, p = (f"{prefix}{key}_{self.names[factor]}" for key in ("beta", "gamma", "phi"))
            text = f"{b} + {g} {p} <= 1"
            return Constraint(text, lambda v: 1 - v[b] - v[g] * v[p], STATIONARITY_MARGIN)

        return [stationary(""), stationary("rho_")] if factor != self._market else [stationary("")]

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return [p for i in range(len(self.names)) for p in self._parameters_of(i)]

    def constraints(self) -> Sequence[Constraint]:
        return [c for i in range(len(self.names)) for c in self._constraints_of(i)]

    def is_definite(self, realized: Matrix) -> Flags:
        layout = self.layout()
        with np.errstate(divide="ignore", invalid="ignore"):
            nonsingular = 1 - abs(layout.correlations(realized)) > SINGULAR
        return np.asarray((nonsingular & (realized[:, layout.variances] > 0)).all(axis=1))

    def likelihood(
        self, factor: int, observed: ObservedFactor, market: FilteredFactor | None, initial: Vector
    ) -> Likelihood:
        """Return one factor's quasi-likelihood, given the filtered market if it is an asset."""
        parameters, row = self._parameters_of(factor), self._row_names(factor)
        names, start = (
            {parameter.name for parameter in parameters},
            _starting_values(observed, initial[1]),
        )
        return Likelihood(
            lambda point: filter_factor(point.duals(row), observed, market, initial)[0],
            parameters,
            self._constraints_of(factor),
            [
                {
                    name: start.get(key, 0.0)
                    for key, name in zip(PARAMETER_ORDER, row, strict=True)
                    if name in names
                }
            ],
            {name: value for name, value in self.fixed.items() if name in names},
        )

    def fit_dynamics(
        self, x: Matrix, realized: Matrix, calibration: Calibration
    ) -> Sequence[Estimate]:
        layout, steps, filtered = self.layout(), list[Estimate](), dict[int, FilteredFactor]()
        observed, initial = layout.observed(x, realized), layout.presample(x)
        for i in layout.order:
            inputs = observed[i], filtered.get(layout.market), initial[i]
            with error_context(self.names[i]):
                estimate = quasi_estimate(self.likelihood(i, *inputs), calibration)
            filtered[i] = filter_factor(
                DualParameters.at(estimate.parameters).duals(self._row_names(i)), *inputs
            )[1]
            warnings = [f"{self.names[i]}: {text}" for text in estimate.warnings]
            steps.append(estimate.model_copy(update={"warnings": warnings}))

        factors, assets = range(len(self.names)), layout.order[1:]
        residual_root = np.eye(len(factors))
        if assets:
            residual_root[np.ix_(assets, assets)] = _correlation_root(
                [filtered[i].w for i in assets]
            )
        noises = [filtered[i].u_noise for i in factors] + [filtered[i].v_noise for i in assets]
        arrays = {"residual_root": residual_root.tolist(), "noise_root": _correlation_root(noises)}
        return [steps[0].model_copy(update={"arrays": arrays}), *steps[1:]]

    def dynamics(self, estimate: Estimate) -> BetaRecursion:
        size, values = len(self.names), estimate.parameters
        return BetaRecursion(
            self.layout(),
            np.array([[values.get(name, 0.0) for name in self._row_names(i)] for i in range(size)]),
            stored_root(estimate, "residual_root", size),
            stored_root(estimate, "noise_root", 2 * size - 1),
        )


def _correlation_root(errors: Sequence[Vector]) -> list[list[float]]:
    """Return the Cholesky factor of the uncentred correlation matrix of some series of errors."""
    return second_moment_root(
        np.column_stack([error / np.sqrt(np.mean(error**2)) for error in errors])
    )


def _starting_values(observed: ObservedFactor, fisher: float) -> Values:
    """Return typical slopes, with the intercepts that match the sample's means."""
    log_rv, realized = float(observed.log_rv.mean()), float(observed.fisher.mean())
    xi = math.log(np.exp(observed.log_rv).mean())
    return {
        "beta": 0.6,
        "gamma": 0.35,
        "phi": 1.0,
        "xi": xi,
        "sigma_u": 0.5,
        "rho_beta": 0.75,
        "rho_gamma": 0.2,
        "rho_phi": 1.0,
        "sigma_v": 0.2,
        "omega": 0.4 * (log_rv - xi) - 0.35 * log_rv,
        "rho_omega": 0.25 * fisher - 0.2 * realized,
        "rho_xi": realized - fisher,
    }
