"""The base of the continuous-time models: annualised parameters and numerical gradients."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Factor, Series
from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.base.state import stored_array
from volsim.models.base.stated import StatedModel
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Floats
from volsim.numerics.differences import derivative

DRIFT = Parameter("drift", search=(-1e3, 1e3), power=1)
_DIFFERENCE_STEP = 1e-5  # relative; near the cube root of the machine epsilon


class AnnualisedModel(StatedModel):
    """A marginal model whose parameters are per year.

    A subclass states its search ranges, starting values and dynamics per step of the data, and this
    class converts between the two.
    """

    time_powers: ClassVar[Mapping[str, float]]
    """The power of dt that turns each parameter per year into one per step. The default is zero."""
    min_per_step: ClassVar[Mapping[str, float]] = {}
    """The lower limits of the parameters whose domain depends on the length of a step."""
    max_per_step: ClassVar[Mapping[str, float]] = {}
    """The upper limits of the parameters whose domain depends on the length of a step."""

    def per_step(self, values: Values, factor: Factor) -> dict[str, float]:
        """Convert parameters per year into parameters per step of the factor."""
        return self._scaled(values, 1 / factor.periods_per_year)

    def per_year(self, values: Values, factor: Factor) -> dict[str, float]:
        """Convert parameters per step of the factor into parameters per year."""
        return self._scaled(values, factor.periods_per_year)

    def _scaled(self, values: Values, time: float) -> dict[str, float]:
        return {
            name: value * time ** self.time_powers.get(name, 0) for name, value in values.items()
        }

    def _units(self, factor: Factor) -> dict[str, float]:
        """Return what a value of one per step amounts to per year, for each parameter."""
        return self.per_year({p.name: 1.0 for p in self.parameters()}, factor)

    def search_parameters(self, factor: Factor) -> Sequence[Parameter]:
        """Return the parameters with their search ranges converted to values per year."""
        units = self._units(factor)
        return [
            replace(p, search=(p.search[0] * units[p.name], p.search[1] * units[p.name]))
            for p in self.parameters()
        ]

    def finite_difference_duals(
        self,
        function: Callable[[Values], Floats],
        point: DualParameters,
        series: Series,
        steps: Values | None = None,
    ) -> Floats:
        """Evaluate a smooth function of the parameters as duals, by central differences.

        `steps` overrides the difference step of any parameter whose effect over the default step
        would be lost in rounding.
        """
        units, scale = self._units(series.factor), float(series.changes.std())

        def bumped(name: str, bump: float) -> Floats:
            return function({**point.values, name: point.values[name] + bump})

        derivatives = []
        for p in self.parameters():
            value = point.values[p.name]
            typical = value if p.above == 0 else units[p.name] * scale ** float(p.power)
            step = (steps or {}).get(p.name, _DIFFERENCE_STEP * typical)
            derivatives.append(derivative(partial(bumped, p.name), step))
        duals = np.stack(derivatives, axis=-1) @ point.duals(list(units))
        duals[..., 0] = function(point.values)
        return np.asarray(duals)

    def maximise(
        self, likelihood: Likelihood, factor: Factor, calibration: Calibration
    ) -> Estimate:
        """Return the maximum likelihood estimate, with the length of a step among its arrays.

        Methods that receive no factor, such as `decay_rate`, read the length from there.
        """
        self.check_range(self.fixed, factor)
        estimate = maximum_likelihood.estimate(likelihood, calibration)
        return _with_step_length(estimate, factor)

    def stated_estimate(self, values: Values, factor: Factor) -> Estimate:
        self.check_range(values, factor)
        return _with_step_length(super().stated_estimate(values, factor), factor)

    def check_range(self, values: Values, factor: Factor) -> None:
        """Raise InputError if a value per year breaks a limit that the factor's step length sets."""
        limits = (self.min_per_step, "above", -1), (self.max_per_step, "below", 1)
        for per_step, side, sign in limits:
            for name, limit in self.per_year(per_step, factor).items():
                if sign * (values.get(name, limit) - limit) > 0:
                    raise InputError(
                        f"{name} is {values[name]:g}, but at {factor.periods_per_year:g} steps a "
                        f"year it must lie {side} {limit:.3g}"
                    )


def _with_step_length(estimate: Estimate, factor: Factor) -> Estimate:
    return estimate.model_copy(update={"arrays": {"step": [1 / factor.periods_per_year]}})


def step_length(estimate: Estimate) -> float:
    """Return the length in years of a step of the data to which an estimate was fitted."""
    if not (step := float(stored_array(estimate.arrays, "step", 1)[0])) > 0:
        raise ValueError("step must be positive: it is the length of a step in years")
    return step


def ito_coefficient(factor: Factor) -> float:
    """Return the multiple of the variance that Ito's lemma takes off the drift of a change.

    It is one half for a price, whose changes are log returns, and zero for a level.
    """
    return 0.5 if factor.kind == "price" else 0.0
