"""What every check may consult: the settings, the fitted model, the expectations and the outcomes."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from volsim.analysis.plausibility.check import Subject
from volsim.analysis.plausibility.expectations import Expectations, stated_drifts
from volsim.analysis.plausibility.outcomes import Outcomes
from volsim.config.sections import Stress
from volsim.models.base.model import Model
from volsim.models.base.multivariate import FittedModel
from volsim.numerics.arrays import Flags, Vector
from volsim.simulation.scenarios import ScenarioHeader

_STANDARD_ERRORS = 3
RECOMMENDED_MODEL = "set model: component"
BOOTSTRAP = "set model: {name: historical, block: 20} and no dependence"


@dataclass(frozen=True)
class Context:
    """One scenario set, as the checks see it."""

    header: ScenarioHeader
    expected: Expectations
    outcomes: Outcomes

    @functools.cached_property
    def fitted(self) -> FittedModel[Any]:
        return self.header.fit.restore()

    @functools.cached_property
    def names(self) -> list[str]:
        return list(self.header.fit.factors)

    @functools.cached_property
    def stress(self) -> Stress:
        return self.header.fit.config.stress or Stress()

    @functools.cached_property
    def steps(self) -> Vector:
        """The horizons as floats."""
        return np.array(self.expected.horizons, float)

    @functools.cached_property
    def unforced(self) -> Flags:
        """Whether each horizon ends before any forced move, which shifts and narrows every factor."""
        return self.steps < min((move.step for move in self.stress.moves), default=math.inf)

    @property
    def noise(self) -> float:
        """The allowance for Monte Carlo error in a mean, as a share of the standard deviation."""
        return _STANDARD_ERRORS / math.sqrt(self.outcomes.paths)

    @functools.cached_property
    def displaced(self) -> set[str]:
        return set(self.header.displaced)

    @functools.cached_property
    def _given_drifts(self) -> dict[int, float]:
        return stated_drifts(self.header)

    @functools.cached_property
    def derived(self) -> Mapping[str, str]:
        """The columns that follow from a curve's tenors, which are checked in their place."""
        return self.header.fit.config.derived_columns

    @functools.cached_property
    def _curve_of(self) -> Mapping[str, str]:
        return self.header.fit.config.curve_of

    @functools.cached_property
    def models(self) -> Sequence[Model]:
        """The model of each factor."""
        return self.fitted.model.factor_models

    def subject(self, name: str, factors: Sequence[str]) -> Subject:
        """Return something to check at the report's horizons, given the factors that it concerns."""
        return Subject(name, factors, self.expected.horizons, self.header.in_words)

    def uses_whole_history(self, index: int) -> bool:
        """Tell whether a factor's paths are meant to resemble its whole history."""
        return self.models[index].uses_whole_history

    def has_stated_drift(self, index: int) -> bool:
        """Tell whether the config gives a price its expected return."""
        return index in self._given_drifts

    def has_estimated_drift(self, index: int) -> bool:
        """Tell whether a factor's trend is a sample's mean, and neither chosen nor a reversion."""
        model = self.models[index]
        chosen = index in self._given_drifts or "mu" in model.fixed or not model.uses_whole_history
        return index in self.expected.factors and not chosen and not model.level_dependent

    def better_model(self, index: int) -> str:
        """Return the advice for a factor whose paths are too wild or too tame."""
        if curve := self._curve_of.get(self.names[index]):
            return f"try another curves.{curve}.model, or another span with data.start"
        stated = self.header.fit.config.assumptions.volatility
        if index not in self.expected.factors or self.names[index] in stated:
            return "set a lower assumptions.volatility, or shorter risk.horizons"
        if "volatility_cap" in self.header.fit.factors[self.names[index]].properties:
            return f"{BOOTSTRAP}, or leave an unusual period out with data.start"
        return RECOMMENDED_MODEL


def sampling_error(steps: Vector, observations: float) -> Vector:
    """Return the standard error of the log of history's standard deviation over so many steps.

    It is that of overlapping changes of a random walk (Lo and MacKinlay, 1988).
    """
    return np.asarray(np.sqrt(np.minimum(steps / observations, 1) / 3))
