"""The likelihood of a hidden Markov model, and its derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from volsim.data.history import Series
from volsim.models.base.parameters import Values
from volsim.models.estimation.likelihood import DualParameters
from volsim.models.multifractal.chains import Chains
from volsim.models.multifractal.filtering import ForwardPass, HamiltonFilter
from volsim.models.multifractal.leverage import LeverageFactor, LeverageStart
from volsim.models.multifractal.observations import LOG_VARIANCE, Emission, SeriesByLevel
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.differences import derivative

_SCORE_STEP = 1e-7  # in the search's coordinates, which are of order one
_IMAGINARY_STEP = 1e-100  # nothing is subtracted, so it can be this small


def log_densities(emissions: Sequence[Emission], values: Values, days: SeriesByLevel) -> Matrix:
    """Return the log density of the observations, with a row for each day and a column a level."""
    first, *others = (emission.log_density(values, days) for emission in emissions)
    return sum(others, first).T


@dataclass(frozen=True)
class HmmLikelihood:
    """The log-likelihood of one series, with the chains starting from their long-run distribution."""

    series: Series
    emissions: Sequence[Emission]
    chains: Callable[[Values], Chains]
    chain_parameters: Sequence[str]
    mu: float
    """The mean of a change, which is used if `mu` is not a parameter."""
    leverage_start: LeverageStart
    filter: HamiltonFilter

    def _run(self, values: Values) -> tuple[Chains, LeverageFactor, SeriesByLevel, ForwardPass]:
        """Run the forward filter, and return its inputs and its result."""
        values = {"mu": self.mu, **values}
        chains = self.chains(values)
        leverage = LeverageFactor.along(self.series.changes, values, self.leverage_start)
        days = SeriesByLevel(self.series, values["mu"], chains.log_variances, leverage.logs)
        densities = log_densities(self.emissions, values, days)
        return chains, leverage, days, self.filter.run(chains, densities, chains.long_run)

    def daily(self, values: Values) -> Vector:
        """Return each day's log-likelihood."""
        return self._run(values)[-1].terms

    def terms(self, point: DualParameters) -> Matrix:
        """Return each day's log-likelihood as a dual, with scores by finite differences.

        The daily scores serve only for the Hessian and the standard errors, which need no more
        accuracy than that.
        """
        centre, *directions = point.duals(list(point.values)).T
        terms = np.zeros((len(self.series), 1 + len(directions)))
        terms[:, 0] = daily = self.daily(point.values)

        def moved(direction: Vector, distance: float) -> Vector:
            values = (centre + distance * direction).tolist()
            return self.daily(dict(zip(point.values, values, strict=True)))

        for column, direction in enumerate(directions, 1):
            if direction.any():
                terms[:, column] = derivative(partial(moved, direction), _SCORE_STEP, daily)
        return terms

    def total(self, values: Values) -> tuple[float, Values]:
        """Return the log-likelihood and its exact gradient.

        By Fisher's identity, that is the expected gradient of the complete-data log-likelihood
        under the smoothed distribution of the chains.
        """
        chains, leverage, days, forward = self._run(values)
        smoothed, by_input = self.filter.smooth(chains, forward)
        probabilities = np.ascontiguousarray(smoothed.T)
        gradient, by_log_variance = (
            dict.fromkeys(["mu", *values], 0.0),
            np.zeros(probabilities.shape),
        )
        for emission in self.emissions:
            for name, slope in emission.derivatives(values, days):
                if name == LOG_VARIANCE:
                    by_log_variance += probabilities * slope
                else:
                    gradient[name] += float(np.einsum("ij,ij", probabilities, slope))
        by_day, by_level = by_log_variance.sum(axis=0), by_log_variance.sum(axis=1)
        for name, daily in leverage.derivatives.items():
            gradient[name] += float((by_day * daily).sum())
        for name in self.chain_parameters:
            # f(x + ih) = f(x) + ih f'(x) to all digits (Squire and Trapp, 1998).
            shifted: dict[str, Any] = {**values, name: values[name] + 1j * _IMAGINARY_STEP}
            shifted_chains = self.chains(shifted)
            increment = (
                by_input @ self.filter.inputs(shifted_chains).imag
                + by_level @ shifted_chains.log_variances.imag
            )
            gradient[name] += float(increment) / _IMAGINARY_STEP
        return float(forward.terms.sum()), gradient
