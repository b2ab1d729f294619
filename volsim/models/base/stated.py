"""The interface of a marginal model that can run from stated parameters, without any history."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from volsim.core.errors import InputError
from volsim.data.history import Factor
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Estimate, Values
from volsim.models.base.state import State

_MOST_DECADES = 20  # the powers of ten by which a parameter may differ from a step's volatility
_NO_EFFECT = 0.999  # a tenth of the parameter leaves this share of the volatility


class DefaultValue(NamedTuple):
    """A parameter's value when neither data nor the config give one, and where it comes from."""

    value: float
    source: str


class StatedModel(MarginalModel):
    """A marginal model whose parameters and starting level alone are enough to simulate from."""

    drift_parameter: ClassVar[str | None] = None
    """The parameter that follows from a price's expected return."""

    @property
    def needs_history(self) -> bool:
        """Whether the model's options call for data after all, as empirical innovations do."""
        return False

    def check_start(self, factor: Factor, level: float) -> None:
        """Raise InputError if the model's options rule out a start from this level."""

    def unit_warnings(self, typical: float) -> list[str]:
        """Warn of stated values that seem to be in the wrong unit, given a typical level."""
        return []

    def default_parameters(self, factor: Factor, level: float) -> Mapping[str, DefaultValue]:
        """Return the parameters that need not be stated for a factor which starts from `level`."""
        return {}

    def stated_estimate(self, values: Values, factor: Factor) -> Estimate:
        """Return an estimate that has these parameters and no sampling error."""
        return Estimate(parameters={p.name: values[p.name] for p in self.parameters()})

    def drift_value(self, estimate: Estimate, factor: Factor, rate: float) -> float:
        """Return the value of `drift_parameter` for an expected return of `rate` a year."""
        return rate

    @abstractmethod
    def long_run_state(self, estimate: Estimate, factor: Factor, level: float) -> State:
        """Return the state at this level in which volatility has its long-run value."""

    def long_run_volatility(self, estimate: Estimate, factor: Factor) -> float:
        """Return the long-run volatility of a step, or raise InputError if there is none."""
        volatility = self.properties(estimate, factor).get("long_run_volatility")
        if not volatility or volatility == math.inf:
            raise InputError(
                f"under these parameters {self.label} has no long-run volatility to start from; "
                "lower its persistence, or use component"
            )
        return volatility

    def stated_with_volatility(
        self, values: Values, factor: Factor, level: float, volatility: float
    ) -> Estimate:
        """Add the value of `volatility_parameter` that gives a step this long-run volatility."""
        (parameter,) = (p for p in self.parameters() if p.name == self.volatility_parameter)

        def estimate_at(value: float) -> Estimate:
            return self.stated_estimate({**values, parameter.name: value}, factor)

        def reached(value: float) -> float:
            return (
                self.properties(estimate_at(value), factor).get("long_run_volatility") or math.inf
            )

        guess = 0.0 if parameter.admits(-1.0) else volatility
        self.check_parameters(estimate_at(guess))
        # No data give the search a scale, so it begins within a factor of ten below the solution.
        for _ in range(_MOST_DECADES if guess else 0):
            if (current := reached(guess)) > volatility:
                if volatility < _NO_EFFECT * current < reached(guess / 10) < math.inf:
                    yearly = current * math.sqrt(factor.periods_per_year)
                    raise InputError(
                        f"the other parameters of {self.label} alone give a volatility of "
                        f"{yearly:.3g}; assume a higher one, or change them"
                    )
                guess /= 10
            elif reached(10 * guess) <= volatility:
                guess *= 10
            else:
                break
        state = self.long_run_state(estimate_at(guess), factor, level)
        return self.with_long_run_volatility(estimate_at(guess), state, factor, volatility)[0]
