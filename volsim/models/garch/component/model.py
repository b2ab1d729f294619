"""The two-component volatility model."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from volsim.core.errors import InputError
from volsim.data.history import Factor, Series
from volsim.models.base.location_scale import DistributionOf, Recursion
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.base.prior import NormalPrior
from volsim.models.base.response import VolatilityResponse, covariance_shares
from volsim.models.base.state import State, stored_array
from volsim.models.base.stated import DefaultValue
from volsim.models.distributions import DISTRIBUTIONS
from volsim.models.distributions.distribution import Distribution
from volsim.models.estimation.likelihood import DUAL, DualParameters, Likelihood
from volsim.models.estimation.maximum_likelihood import with_covariance
from volsim.models.garch.base import GarchModel
from volsim.models.garch.component import prior as priors
from volsim.models.garch.component.gradient import ReverseGradient
from volsim.models.garch.component.recursion import COEFFICIENTS, RECURSION, ComponentProcess
from volsim.models.garch.component.unchanged import Moves
from volsim.models.garch.theory import half_life
from volsim.numerics.arrays import Matrix, Vector

_SWITCH = {"true": "auto", "on": "auto", "false": "none", "off": "none"}
_FEWEST_MOVES = 10
_THREADS_HELP_FROM = 5000  # days; two threads and one were measured to break even there
_INVERSE_MEAN_ABS = "1 / E|z|"  # the name of the coefficient that follows from the shape
_SHAPE_STEP = 1e-5  # of the differences that give the slopes of E|z|
# A path's volatility and its standardised shocks may pass history's highest by this multiple. A calm
# history says little about a crisis, so they may always reach so many times L, and so many sigmas.
_BEYOND_HISTORY, _LOWEST_CAP, _LOWEST_SHOCK_LIMIT = 1.25, 6.0, 12.0


class ComponentVolatility(GarchModel):
    """Slow and fast volatility components, estimated under a prior: the model for any horizon.

        sigma[t] = max(L + s[t] + f[t], 0.15 L),    n[t] = |e[t]| / E|z| - sigma[t]
        s[t+1] = phi_s s[t] + a_s n[t] - g_s e[t]
        f[t+1] = phi_f f[t] + a_f n[t] - g_f e[t]

    s is the slow component of volatility and f the fast one. They follow Engle and Lee (1999), but
    in standard deviations, as in Zakoian (1994). L is the long-run mean of the volatility, and n is
    the surprise in the size of a move. A positive `g_s` or `g_f` makes falls raise volatility more
    than rises do.

    The estimate is the mode of the posterior, unless `prior` is none. A step on which the value did
    not change is treated as a missing observation. On simulated paths, the volatility and the
    innovations are capped well above their historical extremes, so that every moment exists.
    """

    name: Literal["component"] = "component"
    innovations: Literal["normal", "t", "skew_t", "ged", "nig"] = Field(
        "skew_t", description="The distribution of the innovations z."
    )
    prior: Literal["auto", "equity", "symmetric", "none"] = Field(
        "auto",
        description="The prior of the parameters. `equity` expects a positive drift and a leverage "
        "effect. `symmetric` expects no drift, leverage or skewness, which suits exchange rates. "
        "`auto` is `equity` for a price and `symmetric` for a level, and `none` gives plain maximum "
        "likelihood.",
    )

    uncertainty: bool = Field(
        True,
        description="Whether each path draws its own `mu` and `L` from their approximate posterior "
        "distribution.",
    )

    captures = frozenset({"fat tails", "clustering", "leverage", "long memory"})
    volatility_recursion = RECURSION
    state_names = ("slow", "fast")
    volatility_parameter: ClassVar[str | None] = "L"

    @field_validator("prior", mode="before")
    @classmethod
    def _on_or_off(cls, value: Any) -> Any:
        return _SWITCH.get(str(value).lower(), value)

    def volatility_parameters(self) -> Sequence[Parameter]:
        return [
            Parameter("L", search=(0.05, 20), power=1, pole=0, above=0),
            *(Parameter(f"phi_{p}", (1e-4, 1 - 1e-6), pole=1, at_least=0, below=1) for p in "sf"),
            *(Parameter(f"a_{p}", search=(1e-5, 1), pole=0, at_least=0) for p in "sf"),
            *(Parameter(f"g_{p}", search=(-1, 1)) for p in "sf"),
        ]

    def prior_of(self, moves: Series) -> Mapping[str, NormalPrior]:
        """Return the prior of each parameter that has one and is not fixed."""
        return self._prior_for(moves.factor, float(moves.changes.std()))

    def _prior_for(self, factor: Factor, deviation: float) -> Mapping[str, NormalPrior]:
        if self.prior == "none":
            return {}
        symmetric = self.prior == "symmetric" or (self.prior == "auto" and factor.kind == "level")
        known = priors.rescaled(deviation, factor.periods_per_year, symmetric)
        is_t = self.innovations in ("t", "skew_t")
        free = (p for p in (self.parameters() if is_t else self.dynamic_parameters()))
        return {p.name: known[p.name] for p in free if p.name in known.keys() - self.fixed.keys()}

    def default_parameters(self, factor: Factor, level: float) -> Mapping[str, DefaultValue]:
        """Take the prior's medians, which say nothing of the volatility or a price's return."""
        unknown = ("L", "mu") if factor.kind == "price" or self.prior == "equity" else ("L",)
        return {
            name: DefaultValue(belief.median, "prior")
            for name, belief in self._prior_for(factor, 1.0).items()
            if name not in unknown
        }

    def stated_estimate(self, values: Values, factor: Factor) -> Estimate:
        """With no extremes of history to pass, paths have the lowest bounds."""
        arrays = {"extremes": [0.0, 0.0], "errors": [0.0, 0.0]}
        return super().stated_estimate(values, factor).model_copy(update={"arrays": arrays})

    def settled_state(self, estimate: Estimate, volatility: float) -> Vector:
        return np.array([volatility - estimate.parameters["L"], 0.0])

    def long_run_state(self, estimate: Estimate, factor: Factor, level: float) -> State:
        return {**super().long_run_state(estimate, factor, level), "unchanged": 0}

    def volatility_starts(self, variance: float) -> Sequence[Values]:
        known = priors.rescaled(math.sqrt(variance), 252, symmetric=False)
        return [{name: known[name].median for name in COEFFICIENTS}]

    def likelihood(
        self, series: Series, distribution_of: DistributionOf | None = None
    ) -> Likelihood:
        moves = Moves.of(series).series
        if len(moves) < _FEWEST_MOVES:
            raise InputError(
                f"it moves on only {len(moves)} of {len(series):,} steps, too few to measure a "
                "volatility; leave it out of data.columns, or set data.resample"
            )
        likelihood = self.likelihood_of(super().recursion(moves, None), moves, distribution_of)
        prior = self.prior_of(moves)
        medians = {name: belief.median for name, belief in prior.items()}
        starts = [{**likelihood.starts[0], **medians}]
        total = None if self.ar or self.in_mean else self._total_under_constant_mean(moves.changes)
        return replace(likelihood, prior=prior, starts=starts, total=total)

    def _total_under_constant_mean(
        self, changes: Vector
    ) -> Callable[[Values], tuple[float, Values]]:
        """Return a function for the log-likelihood and its gradient by name."""
        family = DISTRIBUTIONS[self.innovations]
        shape_names = [parameter.name for parameter in family.parameters]
        names = ["mu", *COEFFICIENTS, _INVERSE_MEAN_ABS, *shape_names]
        reverse_gradient = ReverseGradient(family.density, changes)

        def total(values: Values) -> tuple[float, Values]:
            shape = tuple(values[name] for name in shape_names)
            inverse, *shape_slopes = _inverse_mean_abs(family, shape)
            arguments = {"mu": 0.0, **values, _INVERSE_MEAN_ABS: inverse}
            value, slopes = reverse_gradient([arguments[name] for name in names])
            gradient = dict(zip(names, slopes, strict=True))
            for name, slope in zip(shape_names, shape_slopes, strict=True):
                gradient[name] += gradient[_INVERSE_MEAN_ABS] * slope
            return value, gradient

        return total

    def is_interpreter_bound(self, series: Series) -> bool:
        return len(series) < _THREADS_HELP_FROM

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        """Find the posterior's mode. The log-likelihood is that of every step, as for other models."""
        estimate = super().fit(series, calibration)
        predictive = self.filter(estimate, series).predictive
        moves, moved = Moves.of(series).series, series.changes != 0
        shocks = (moves.changes - predictive.mean[moved]) / predictive.volatility[moved]
        extremes = [float(predictive.volatility.max()), float(abs(shocks).max())]
        update = {
            "log_likelihood": float(predictive.log_density(series.changes).sum()),
            "arrays": {"extremes": extremes, "errors": self._path_errors(estimate, moves)},
        }
        return self._with_error_of_prior(
            estimate.model_copy(update=update), len(moves), calibration
        )

    def _with_error_of_prior(
        self, estimate: Estimate, steps: int, calibration: Calibration
    ) -> Estimate:
        """Widen the errors, since the prior centres L on the sample's own standard deviation.

        That has a sampling error, which reaches L by the prior's share of its precision. A calm
        sample lowers the likelihood's own estimate too, so the two errors add, and not their squares.
        """
        if not estimate.standard_errors.get("L") or "L" not in estimate.prior:
            return estimate
        matrix, at = np.array(estimate.covariance), list(estimate.parameters).index("L")
        error = math.sqrt(matrix[at, at]) / estimate.parameters["L"]
        share = min((error / estimate.prior["L"].sd) ** 2, 1.0)
        widened = error + share * self._response(estimate).sample_error(steps)
        matrix += ((widened / error) ** 2 - 1) * np.outer(matrix[at], matrix[at]) / matrix[at, at]
        return with_covariance(estimate, matrix, self.parameters(), calibration.confidence)

    def _path_errors(self, estimate: Estimate, moves: Series) -> list[float]:
        """Return the posterior standard deviations of mu and of log L, or zero for one that is known.

        They need no Hessian, so a backtest has them too. A few years say so little about L beyond
        their own standard deviation that its posterior is about as wide as its prior.
        """
        precision = len(moves) / moves.changes.var()
        if belief := estimate.prior.get("mu"):
            precision += (belief.sd * belief.unit) ** -2
        errors = {"mu": float(precision**-0.5), "L": priors.DAILY["L"].sd}
        free = estimate.parameters.keys() - self.fixed.keys() if self.uncertainty else set()
        return [error if name in free else 0.0 for name, error in errors.items()]

    def with_parameters(self, estimate: Estimate, values: Values) -> Estimate:
        """Other parameters are themselves a draw, so their paths draw no further errors."""
        arrays = estimate.arrays | {"errors": [0.0, 0.0]}
        return super().with_parameters(estimate, values).model_copy(update={"arrays": arrays})

    def recursion(self, series: Series, state: State | None) -> Recursion:
        """Run through the moves alone. An unchanged step is given the forecast of the next move."""
        moves = Moves.of(series, 0 if state is None else int(stored_array(state, "unchanged")))
        through_moves = super().recursion(moves.series, state)

        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            by_move = np.empty((2, len(moves.series) + 1, DUAL))
            if moves.pending:  # one further step yields the forecast after the last move
                extended = Series.of_changes(series.factor, np.append(moves.series.changes, 0.0))
                super(ComponentVolatility, self).recursion(extended, state)(point, *by_move)
            final_state = through_moves(point, *by_move[:, :-1])
            for values, out in zip(by_move, (means, volatilities), strict=True):
                values.take(moves.earlier, axis=0, out=out, mode="clip")
            return lambda: {**final_state(), "unchanged": moves.pending}

        return fill

    def coefficients(self, point: DualParameters) -> Matrix:
        family = DISTRIBUTIONS[self.innovations]
        names = [parameter.name for parameter in family.parameters]
        shape, shape_duals = tuple(point.values[name] for name in names), point.duals(names)
        coefficients = point.duals([*COEFFICIENTS, _INVERSE_MEAN_ABS])
        if shape_duals[:, 1:].any():  # a filter needs no slopes
            coefficients[-1] = np.dot(_inverse_mean_abs(family, shape)[1:], shape_duals)
        coefficients[-1, 0] = 1 / family(*shape).mean_abs()
        return coefficients

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        for name in ("extremes", "errors"):
            if stored_array(estimate.arrays, name, 2).min() < 0:
                raise ValueError(f"{name} must not be negative")
        if stored_array(state, "unchanged") < 0:
            raise ValueError("unchanged must not be negative")

    def volatility_decay_rate(self, estimate: Estimate) -> float:
        return max(estimate.parameters["phi_s"], estimate.parameters["phi_f"])

    def bounds(self, estimate: Estimate) -> tuple[float, float]:
        """Return the highest volatility and the largest standardised shock on a path."""
        volatility, shock = (
            _BEYOND_HISTORY * stored_array(estimate.arrays, "extremes", 2)
        ).tolist()
        return max(volatility, _LOWEST_CAP * estimate.parameters["L"]), max(
            shock, _LOWEST_SHOCK_LIMIT
        )

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        cap, shock_limit = self.bounds(estimate)
        drift_error, level_error = stored_array(estimate.arrays, "errors", 2).tolist()
        return ComponentProcess(
            self.distribution(estimate),
            self,
            self.mean_coefficients(estimate.parameters),
            self.coefficient_values(estimate.parameters),
            shock_limit,
            cap,
            drift_error,
            level_error,
            latent=bool(drift_error or level_error),
        )

    def _response(self, estimate: Estimate) -> VolatilityResponse:
        values, mean_abs = estimate.parameters, self.distribution(estimate).mean_abs()
        phi, a, g = (np.array([values[f"{x}_s"], values[f"{x}_f"]]) for x in ("phi", "a", "g"))
        return VolatilityResponse(phi, a / mean_abs, -g, mean_abs)

    def volatility_response(self, estimate: Estimate) -> VolatilityResponse | None:
        response = self._response(estimate)
        return response if _variance_share(response) < 1 else None

    def with_long_run_volatility(
        self, estimate: Estimate, state: State, factor: Factor, volatility: float
    ) -> tuple[Estimate, State]:
        """Let the slow component make up for the change in L, so that today's volatility stays."""
        moved, _ = super().with_long_run_volatility(estimate, state, factor, volatility)
        slow = float(stored_array(state, "slow")) + estimate.parameters["L"] - moved.parameters["L"]
        drift_error = float(stored_array(estimate.arrays, "errors", 2)[0])
        arrays = moved.arrays | {"errors": [drift_error, 0.0]}  # a stated L has no error
        return moved.model_copy(update={"arrays": arrays}), {**state, "slow": slow}

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        cap, shock_limit = self.bounds(estimate)
        values, rate = estimate.parameters, self.volatility_decay_rate(estimate)
        share = _variance_share(self._response(estimate))
        return {
            "persistence": rate,
            "half_life": half_life(rate),
            "fast_half_life": half_life(min(values["phi_s"], values["phi_f"])),
            "long_run_volatility": values["L"] / math.sqrt(1 - share) if share < 1 else None,
            "volatility_cap": cap,
            "shock_limit": shock_limit,
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if self.volatility_response(estimate):
            return ()
        return [
            "only its cap keeps the long-run variance finite, so the cap decides the risk over long "
            "horizons; check them against history, or fix a_s lower"
        ]


@functools.lru_cache(maxsize=8)
def _inverse_mean_abs(family: type[Distribution], shape: tuple[float, ...]) -> tuple[float, ...]:
    """Return 1 / E|z|, followed by its slope in each shape parameter."""

    def at(index: int, step: float) -> float:
        moved = list(shape)
        moved[index] += step
        return 1 / family(*moved).mean_abs()

    steps = [_SHAPE_STEP * max(1.0, abs(x)) for x in shape]
    slopes = [(at(i, h) - at(i, -h)) / (2 * h) for i, h in enumerate(steps)]
    return 1 / family(*shape).mean_abs(), *slopes


def _variance_share(response: VolatilityResponse) -> float:
    """Return Var(sigma) / E[sigma^2] in the long run, were there neither floor, cap nor skewness."""
    return float(covariance_shares([response], np.eye(1))[0, 0])
