"""What a series says about hidden chains and their parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from volsim.data.history import Series
from volsim.models.base.parameters import Values
from volsim.models.estimation.likelihood import DualParameters
from volsim.models.multifractal.chains import Chains
from volsim.models.multifractal.filtering import HamiltonFilter, ForwardPass
from volsim.models.multifractal.leverage import LeverageFactor, LeverageStart
from volsim.models.multifractal.observations import LOG_VARIANCE, SeriesByLevel, Emission
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.differences import derivative

_SCORE_STEP = 1e-7  # in the search's coordinates, which are of order one
_IMAGINARY_STEP = 1e-100  # nothing is subtracted, so it can be this small


def log_densities(emissions: Sequence[Emission], values: Values, days: SeriesByLevel) -> Matrix:
    """A row a day and a column a level, as the filter takes them."""
    first, *others = (own.log_density(values, days) for own in emissions)
    return sum(others, first).T


@dataclass(frozen=True)
class HmmLikelihood:
    """The log-likelihood of one series, from the chains' long-run distribution on."""

    series: Series
    emissions: Sequence[Emission]
    chains: Callable[[Values], Chains]
    chain_parameters: Sequence[str]
    mu: float
    """Where it is not a parameter."""
    leverage_start: LeverageStart
    filter: HamiltonFilter

    def _run(self, values: Values) -> tuple[Chains, LeverageFactor, SeriesByLevel, ForwardPass]:
        values = {"mu": self.mu, **values}
        chains = self.chains(values)
        leverage = LeverageFactor.along(self.series.changes, values, self.leverage_start)
        days = SeriesByLevel(self.series, values["mu"], chains.log_variances, leverage.logs)
        densities = log_densities(self.emissions, values, days)
        return chains, leverage, days, self.filter.run(chains, densities, chains.long_run)

    def daily(self, values: Values) -> Vector:
        return self._run(values)[-1].terms

    def terms(self, point: DualParameters) -> Matrix:
        """The days' scores only measure curvature and spread, for which differences are enough."""
        centre, *directions = point.duals(list(point.values)).T
        terms = np.zeros((len(self.series), 1 + len(directions)))
        terms[:, 0] = here = self.daily(point.values)

        def moved(direction: Vector, distance: float) -> Vector:
            values = (centre + distance * direction).tolist()
            return self.daily(dict(zip(point.values, values, strict=True)))

        for column, direction in enumerate(directions, 1):
            if direction.any():
                terms[:, column] = derivative(partial(moved, direction), _SCORE_STEP, here)
        return terms

    def total(self, values: Values) -> tuple[float, Values]:
        """By Fisher's identity, the gradient is the expected one were the chains' path seen."""
        chains, leverage, days, found = self._run(values)
        smoothed, along_inputs = self.filter.smooth(chains, found)
        chances = np.ascontiguousarray(smoothed.T)
        gradient, along_logs = dict.fromkeys(["mu", *values], 0.0), np.zeros(chances.shape)
        for emission in self.emissions:
            for name, slope in emission.derivatives(values, days):
                if name == LOG_VARIANCE:
                    along_logs += chances * slope
                else:
                    gradient[name] += float(np.einsum("ij,ij", chances, slope))
        along_days, along_levels = along_logs.sum(axis=0), along_logs.sum(axis=1)
        for name, daily in leverage.derivatives.items():
            gradient[name] += float((along_days * daily).sum())
        for name in self.chain_parameters:
            # f(x + ih) = f(x) + ih f'(x) to all digits (Squire and Trapp, 1998).
            shifted: dict[str, Any] = {**values, name: values[name] + 1j * _IMAGINARY_STEP}
            own = self.chains(shifted)
            rise = (
                along_inputs @ self.filter.inputs(own).imag + along_levels @ own.log_variances.imag
            )
            gradient[name] += float(rise) / _IMAGINARY_STEP
        return float(found.terms.sum()), gradient
