"""The fit: all that `simulate` needs, and all that `report` compares against."""

import datetime
from typing import Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from volsim.calibration.selection import Selection
from volsim.calibration.summary import HistorySummary
from volsim.config.settings import Config
from volsim.core.records import Record, problem
from volsim.data.history import Factor, FactorKind
from volsim.models.base.model import Properties
from volsim.models.base.multivariate import FittedModel, MultivariateModel, Sections
from volsim.models.base.parameters import Estimate
from volsim.models.base.state import State

FIT_FORMAT = "volsim.fit/1"
# What a person looks for comes first, and the long numbers that only programs read come last.
_LEADING, _TRAILING = ("model", "label", "options"), ("state", "covariance", "arrays")


class PartFit(Estimate):
    model: str
    options: dict[str, Any] = {}
    state: State = {}
    label: str = ""
    """The model and its main options, as a report names it."""

    @model_serializer(mode="wrap")
    def _in_reading_order(self, dump: Any) -> dict[str, Any]:
        fields = dump(self)
        order = sorted(fields, key=lambda key: (key in _TRAILING) - (key in _LEADING))
        return {key: fields[key] for key in order}


class FactorFit(PartFit):
    kind: FactorKind
    observations: int
    first_date: str | None
    last_date: str | None
    last: float
    periods_per_year: float = Field(gt=0)
    measures: list[str] = []
    """The realized measures in its data."""
    selection: Selection | None = None
    """Why `auto` chose this model."""
    properties: Properties = {}
    infinite: list[str] = []
    """The properties that are null because they are infinite."""

    @model_validator(mode="after")
    def _check_last(self) -> Self:
        if self.kind == "price" and self.last <= 0:
            raise problem("a price must be positive", "last")
        if self.state.get("level", self.last) != self.last:
            raise problem("this must equal `last`; change both", "state", "level")
        return self


class PastState(Record):
    """The state on the date of a stress."""

    date: datetime.date
    states: list[State]
    """Each factor's, then the dependence's."""
    recent: list[list[float]]
    recent_measures: list[dict[str, list[float]]] = []


class ParameterOrigin(Record):
    """The history to which reused parameters, and so their likelihood and errors, were fitted."""

    sha256: str
    last_date: str | None


class Fit(Record):
    format: Literal["volsim.fit/1"] = "volsim.fit/1"
    version: str
    converged: bool
    warnings: list[str]
    log_likelihood: float | None
    aic: float | None
    bic: float | None
    reused: ParameterOrigin | None = None
    config: Config
    factors: dict[str, FactorFit] = Field(min_length=1)
    dependence: PartFit
    history: HistorySummary
    past: PastState | None = None

    @property
    def risk_factors(self) -> list[Factor]:
        """The factors that were fitted, as the models see them."""
        return [
            Factor(name, factor.kind, factor.periods_per_year, tuple(factor.measures))
            for name, factor in self.factors.items()
        ]

    @property
    def parts(self) -> Sections[Estimate]:
        """The estimate in each factor's section of the fit, and in the dependence's."""
        return Sections(tuple(self.factors.values()), self.dependence)

    @property
    def state(self) -> Sections[State]:
        """The state in each factor's section of the fit, and in the dependence's."""
        return Sections(tuple(part.state for part in self.factors.values()), self.dependence.state)

    def multivariate_model(self) -> MultivariateModel[Any]:
        """Build the model of all factors that the fit's config describes."""
        factors = self.risk_factors
        self.config.check(factors)
        return self.config.multivariate_model(factors)

    def book(self) -> MultivariateModel[Any]:
        """Call `multivariate_model` by the name under which it was released."""
        return self.multivariate_model()

    def restore(self) -> FittedModel[Any]:
        """Return the model with its estimates and today's state, ready to filter or simulate."""
        model = self.multivariate_model()
        return FittedModel(model, *model.from_sections(self.parts, self.state))
