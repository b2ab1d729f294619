"""Realized beta GARCH."""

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
    ROW,
    BetaRecursion,
    Layout,
    Observed,
    Trace,
    run,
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

_EQUATIONS = (
    Parameter("omega", search=(-20, 20)),
    Parameter("beta", search=(0, 1), at_least=0),
    Parameter("gamma", search=(0, 2), at_least=0),
    Parameter("xi", search=(-20, 20)),
    PHI,
)
_MARKETS = (
    *_EQUATIONS,
    Parameter("tau1", search=(-2, 2)),
    Parameter("tau2", search=(-2, 2)),
    Parameter("sigma_u", search=(0.01, 10), above=0),
)
_ASSETS = (
    *_MARKETS,
    Parameter("delta", search=(-1, 1)),
    *(replace(parameter, name=f"rho_{parameter.name}") for parameter in _EQUATIONS),
    *(Parameter(name, search=(-5, 5)) for name in ("u_market", "v_market", "v_own")),
    Parameter("sigma_v", search=(0.001, 10), above=0),
)


class RealizedBetaGarch(RealizedCovarianceModel):
    """Realized beta GARCH (Hansen, Lunde and Voev, 2014): each asset is tied to a market, 0.

        r[t] = mean + sigma[t] z[t],    z[t] = rho[t] z0[t] + sqrt(1 - rho[t]^2) w[t]
        log sigma[t+1]^2 = omega + beta log sigma[t]^2 + gamma log RV[t] + delta log sigma0[t]^2
        log RV[t] = xi + phi log sigma[t]^2 + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t]
        F(rho[t+1]) = rho_omega + rho_beta F(rho[t]) + rho_gamma F(y[t])
        F(y[t]) = rho_xi + rho_phi F(rho[t]) + v[t]
        u = u_market u0 + sigma_u e1,    v = v_market u0 + v_own u + sigma_v e2

    y is the realized correlation with the market, F is Fisher's transform, and e1 and e2 are
    standard normal. The market has no rho and no delta: it is a realized GARCH, as is a lone factor.
    sigma and RV are in units of the factor's sample deviation, and `xi` takes up the night. In the
    equation of RV, it grows as z^2 beyond |z| = 5.

    Beyond the market, assets are tied by the constant sample correlations of their w, and of their
    e1 and e2. Realized covariances between two assets are neither read nor simulated. The market is
    fitted first and then each asset, by Gaussian quasi-likelihood. It takes at most 50 factors.
    """

    name: Literal["realized_beta_garch"] = "realized_beta_garch"
    market: str | None = Field(None, description="The market's factor. Default: the first.")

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
        return self.names.index(self.market) if self.market in self.names else 0

    def entries(self) -> Sequence[tuple[int, int]]:
        rows = range(len(self.names))
        return [(i, j) for i in rows for j in range(i + 1) if i == j or self._market in (i, j)]

    @property
    def unknowns(self) -> int:
        return max(len(_ASSETS), 2 * len(self.names))

    def layout(self) -> Layout:
        place = {entry: at for at, entry in enumerate(self.entries())}
        market, rows = self._market, range(len(self.names))
        covariances = [place[max(i, market), min(i, market)] for i in rows]
        return Layout(market, np.array([place[i, i] for i in rows]), np.array(covariances))

    def _row(self, factor: int) -> list[str]:
        return [f"{name}_{self.names[factor]}" for name in ROW]

    def _parameters_of(self, factor: int) -> list[Parameter]:
        own = _MARKETS if factor == self._market else _ASSETS
        return [replace(p, name=f"{p.name}_{self.names[factor]}") for p in own]

    def _constraints_of(self, factor: int) -> list[Constraint]:
        def stationary(of: str) -> Constraint:
            b, g, p = (f"{of}{key}_{self.names[factor]}" for key in ("beta", "gamma", "phi"))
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
            apart = 1 - abs(layout.correlations(realized)) > SINGULAR
        return np.asarray((apart & (realized[:, layout.variances] > 0)).all(axis=1))

    def likelihood(
        self, factor: int, seen: Observed, market: Trace | None, first: Vector
    ) -> Likelihood:
        parameters, row = self._parameters_of(factor), self._row(factor)
        names, guess = {parameter.name for parameter in parameters}, _guess(seen, first[1])
        return Likelihood(
            lambda point: run(point.duals(row), seen, market, first)[0],
            parameters,
            self._constraints_of(factor),
            [{own: guess.get(key, 0.0) for key, own in zip(ROW, row, strict=True) if own in names}],
            {name: value for name, value in self.fixed.items() if name in names},
        )

    def fit_dynamics(
        self, x: Matrix, realized: Matrix, calibration: Calibration
    ) -> Sequence[Estimate]:
        layout, steps, traces = self.layout(), list[Estimate](), dict[int, Trace]()
        seen, first = layout.observed(x, realized), layout.presample(x)
        for i in layout.order:
            given = seen[i], traces.get(layout.market), first[i]
            with error_context(self.names[i]):
                found = quasi_estimate(self.likelihood(i, *given), calibration)
            traces[i] = run(DualParameters.at(found.parameters).duals(self._row(i)), *given)[1]
            warnings = [f"{self.names[i]}: {text}" for text in found.warnings]
            steps.append(found.model_copy(update={"warnings": warnings}))

        factors, assets = range(len(self.names)), layout.order[1:]
        residual_root = np.eye(len(factors))
        if assets:
            residual_root[np.ix_(assets, assets)] = _correlation_root([traces[i].w for i in assets])
        noises = [traces[i].u_noise for i in factors] + [traces[i].v_noise for i in assets]
        arrays = {"residual_root": residual_root.tolist(), "noise_root": _correlation_root(noises)}
        return [steps[0].model_copy(update={"arrays": arrays}), *steps[1:]]

    def dynamics(self, estimate: Estimate) -> BetaRecursion:
        size, values = len(self.names), estimate.parameters
        return BetaRecursion(
            self.layout(),
            np.array([[values.get(name, 0.0) for name in self._row(i)] for i in range(size)]),
            stored_root(estimate, "residual_root", size),
            stored_root(estimate, "noise_root", 2 * size - 1),
        )


def _correlation_root(errors: Sequence[Vector]) -> list[list[float]]:
    return second_moment_root(np.column_stack([own / np.sqrt(np.mean(own**2)) for own in errors]))


def _guess(seen: Observed, fisher: float) -> Values:
    """Usual slopes, with intercepts that match the sample's means."""
    log_rv, realized = float(seen.log_rv.mean()), float(seen.fisher.mean())
    xi = math.log(np.exp(seen.log_rv).mean())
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
