"""Variance targeting, which takes the long-run variance from the sample and derives omega from it."""

from abc import abstractmethod
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from volsim.core.records import problem
from volsim.models.base.parameters import Estimate, Values
from volsim.models.garch.mean import ConditionalMean


class VarianceTargeting(ConditionalMean):
    """The `variance_targeting` option of a GARCH model that has an omega."""

    variance_targeting: bool = Field(
        False,
        description="Whether to set `omega` so that the long-run variance equals the sample "
        "variance.",
    )

    @model_validator(mode="after")
    def _check_targeting(self) -> Self:
        if self.variance_targeting and "omega" in self.fixed:
            raise problem(
                "variance targeting sets omega; drop it from `fixed`", "variance_targeting"
            )
        if self.variance_targeting and (obstacle := self.targeting_obstacle()):
            raise problem(obstacle, "variance_targeting")
        return self

    @abstractmethod
    def long_run_variance(self, estimate: Estimate) -> float:
        """Return the unconditional variance of the residuals."""

    @abstractmethod
    def targeted_parameters(self, estimate: Estimate, variance: float) -> Values:
        """Return the name and value of the omega that gives an estimate this long-run variance."""

    def targeting_obstacle(self) -> str | None:
        """Return the reason why the other options rule variance targeting out, if they do."""
        return None

    @property
    def matched_moments(self) -> int:
        """How many moments are taken from the sample, and so count as estimated."""
        return int(self.variance_targeting)

    def with_parameters(self, estimate: Estimate, values: Values) -> Estimate:
        updated = super().with_parameters(estimate, values)
        if not self.variance_targeting:
            return updated
        with np.errstate(all="ignore"):
            omega = self.targeted_parameters(updated, self.long_run_variance(estimate))
        return super().with_parameters(estimate, {**values, **omega})
