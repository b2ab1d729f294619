"""What continuous-time margins share: parameters per year, and distributions with no simple gradient."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Factor, Series
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.base.state import stored_array
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Floats
from volsim.numerics.differences import derivative

DRIFT = Parameter("drift", search=(-1e3, 1e3), power=1)
_DIFFERENCE_STEP = 1e-5


class PerYear(MarginalModel):
    """Its parameters are per year. A subclass thinks per step, also in their search ranges."""

    time_powers: ClassVar[Mapping[str, float]]
    """A parameter per step is the one per year times dt to this power."""
    least_per_step: ClassVar[Mapping[str, float]] = {}
    most_per_step: ClassVar[Mapping[str, float]] = {}
    """Limits of the domain that depend on the length of a step."""

    def per_step(self, values: Values, factor: Factor) -> dict[str, float]:
        return self._scaled(values, 1 / factor.periods_per_year)

    def per_year(self, values: Values, factor: Factor) -> dict[str, float]:
        return self._scaled(values, factor.periods_per_year)

    def _scaled(self, values: Values, time: float) -> dict[str, float]:
        return {name: own * time ** self.time_powers.get(name, 0) for name, own in values.items()}

    def _units(self, factor: Factor) -> dict[str, float]:
        return self.per_year({p.name: 1.0 for p in self.parameters()}, factor)

    def searched(self, factor: Factor) -> Sequence[Parameter]:
        """The parameters with their search ranges per year."""
        units = self._units(factor)
        return [
            replace(p, search=(p.search[0] * units[p.name], p.search[1] * units[p.name]))
            for p in self.parameters()
        ]

    def differenced(
        self,
        function: Callable[[Values], Floats],
        point: DualParameters,
        series: Series,
        steps: Values | None = None,
    ) -> Floats:
        """A smooth function of the parameters as duals, by central differences.

        `steps` are for parameters whose effect over the usual step would drown in rounding.
        """
        units, scale, slopes = self._units(series.factor), float(series.changes.std()), []

        def moved(name: str, distance: float) -> Floats:
            return function({**point.values, name: point.values[name] + distance})

        for p in self.parameters():
            value = point.values[p.name]
            size = value if p.above == 0 else units[p.name] * scale ** float(p.power)
            step = (steps or {}).get(p.name, _DIFFERENCE_STEP * size)
            slopes.append(derivative(partial(moved, p.name), step))
        duals = np.stack(slopes, axis=-1) @ point.duals(list(units))
        duals[..., 0] = function(point.values)
        return np.asarray(duals)

    def estimated(
        self, likelihood: Likelihood, factor: Factor, calibration: Calibration
    ) -> Estimate:
        """It keeps the length of a step, for the methods that are handed no factor."""
        self.check_range(self.fixed, factor)
        step = {"step": [1 / factor.periods_per_year]}
        return maximum_likelihood.estimate(likelihood, calibration).model_copy(
            update={"arrays": step}
        )

    def check_range(self, values: Values, factor: Factor) -> None:
        limits = (self.least_per_step, "above", -1), (self.most_per_step, "below", 1)
        for per_step, side, sign in limits:
            for name, limit in self.per_year(per_step, factor).items():
                if sign * (values.get(name, limit) - limit) > 0:
                    raise InputError(
                        f"{name} is {values[name]:g}, but at {factor.periods_per_year:g} steps a "
                        f"year it must lie {side} {limit:.3g}"
                    )


def step_of(estimate: Estimate) -> float:
    if not (step := float(stored_array(estimate.arrays, "step", 1)[0])) > 0:
        raise ValueError("step must be positive: it is the length of a step in years")
    return step


def convexity_of(factor: Factor) -> float:
    """The share of the variance by which a change falls short of `mu`: Ito's term, for a price."""
    return 0.5 if factor.kind == "price" else 0.0
