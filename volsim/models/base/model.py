"""What all models have in common: a name, options, parameters and the features they support.

Every model offers three operations, and everything else is written once on top of them. *Fit*
estimates its parameters from a history, *filter* runs it through a history to reach a state, and
*advance* simulates on from a state. A model object holds only its options, never an estimate, so
it also serves as the schema of its entry in a config.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, Self, TypeAlias

from pydantic import Field, PrivateAttr

from volsim.core.records import Record
from volsim.data.history import JUMP, RV, Factor, FactorKind
from volsim.models.base.features import Feature
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values, check_values

Properties: TypeAlias = dict[str, float | None]
"""What a model's parameters imply, such as a half-life, by name.

A property that does not apply or is not known is None. A moment may be infinite.
"""


class Model(Record, ABC):
    """The base of every model.

    A subclass's docstring is its entry in `volsim models` and in the manual: a summary line, the
    equations, and then remarks.
    """

    name: str
    fixed: dict[str, float] = Field(
        {},
        description="The parameters to hold at given values instead of estimating them, as a "
        "mapping of names to values.",
    )

    kinds: ClassVar[tuple[FactorKind, ...]] = ("price", "level")
    """The kinds of factor that the model can describe."""

    features: ClassVar[frozenset[Feature]]
    """The features of a simulation that the model supports under its default options."""

    headline: ClassVar[tuple[str, ...]] = ()
    """The options that `label` shows even when they have their default values."""

    level_dependent: ClassVar[bool] = False
    """Whether the next change depends on the factor's level, which is then the whole state."""

    has_latent_state: ClassVar[bool] = False
    """Whether past changes leave the state uncertain, so that each path starts from a draw of it."""

    maximises_likelihood: ClassVar[bool] = True
    """Whether the fit is by maximum likelihood, and not by moments or in separate steps."""

    _factor_names: tuple[str, ...] = PrivateAttr(())

    @property
    def lowest_level(self) -> float:
        """The level that no path of this model falls below."""
        return -math.inf

    def for_factors(self, names: Sequence[str]) -> Self:
        """Return a copy that knows its factors, on which a multivariate model's parameters depend.

        Raises ValueError if `fixed` does not suit those parameters.
        """
        sized = self.model_copy()
        sized._factor_names = tuple(names)
        check_values(sized.fixed, sized.parameters(), sized.constraints())
        return sized

    def for_factor(self, factor: Factor) -> Self:
        """Return a copy in which any option that depends on the factor's data is settled.

        Raises ValueError if the model cannot describe the factor.
        """
        if factor.kind not in self.kinds:
            raise ValueError(
                f"{self.name} is not a model for {factor.name}, which is a {factor.kind}; "
                "choose another model or change data.kind"
            )
        require_measures(self.label, factor, self.measures)
        return self

    def supports(self, feature: Feature) -> bool:
        """Tell whether the model supports a feature under the options that it was given."""
        return feature in self.features

    @property
    def measures(self) -> tuple[str, ...]:
        """The realized measures that the model is fitted to, and that it simulates."""
        return ()

    @property
    def uses_whole_history(self) -> bool:
        """Whether paths are meant to resemble the whole history, and not a part that the user chose."""
        return True

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the factors that were given to `for_factors`."""
        return self._factor_names

    @property
    def label(self) -> str:
        """The model's name with its notable options, such as gjr(skew_t) or garch(t, p=2)."""
        changed = self.model_dump(
            mode="json", exclude_defaults=True, exclude={"name", "fixed", *self.headline}
        )
        shown = [str(getattr(self, option)) for option in self.headline]
        shown += [_option_text(option, value) for option, value in changed.items()]
        return f"{self.name}({', '.join(shown)})" if shown else self.name

    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """Return the model's parameters, in the order in which a fit lists them."""

    def constraints(self) -> Sequence[Constraint]:
        """Return the conditions that involve several parameters at once."""
        return ()

    def constraints_on(self, estimate: Estimate) -> Sequence[Constraint]:
        """Return the constraints as they apply to an estimate, whose arrays may enter them."""
        return self.constraints()

    def decay_rate(self, estimate: Estimate) -> float:
        """Return the share of today's state that survives a step.

        It is one or more if the process has no stationary distribution.
        """
        return 0.0

    def state_moves(self, estimate: Estimate) -> bool:
        """Tell whether news moves the state. If it does not, the decay rate means nothing."""
        return self.decay_rate(estimate) > 0

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        """Return a warning for each way in which paths from this estimate will misbehave."""
        return ()

    def check_parameters(self, estimate: Estimate) -> None:
        """Raise ValueError if an estimate, perhaps edited by hand, is not one of this model."""
        check_values(estimate.parameters, self.parameters(), self.constraints_on(estimate))
        if missing := [p.name for p in self.parameters() if p.name not in estimate.parameters]:
            raise ValueError(f"the parameter {missing[0]} is missing")
        size, covariance = len(estimate.parameters), estimate.covariance
        if covariance and {len(covariance), *map(len, covariance)} != {size}:
            raise ValueError(f"covariance must hold {size} by {size} numbers")

    def with_parameters(self, estimate: Estimate, values: Values) -> Estimate:
        """Return the estimate with other parameters, and any derived ones worked out anew."""
        return estimate.model_copy(update={"parameters": dict(values)})


def _option_text(option: str, value: object) -> str:
    if isinstance(value, float):
        return f"{option}={value:g}"
    return option if value is True else f"{option}={value}"


def require_measures(label: str, factor: Factor, measures: Iterable[str]) -> None:
    """Raise ValueError unless a factor's data hold the realized measures that a model needs."""
    wanted = {
        RV: f"the realized variance of {factor.name}; name its column in data.realized",
        JUMP: f"the jumps of {factor.name}; name a column in data.jumps or data.bipower",
    }
    covariances = f"the realized covariances of {factor.name}; set data.covariances"
    for key in measures:
        if key not in factor.measures:
            raise ValueError(f"{label} needs {wanted.get(key, covariances)}")
