"""The fit: all that `simulate` needs, and all that `report` compares against."""

import datetime
from typing import Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from volsim.calibration.summary import HistorySummary
from volsim.config.auto import Selection
from volsim.config.settings import Config
from volsim.data.history import Factor, FactorKind
from volsim.models.book import Book, Parts
from volsim.models.interfaces import Properties, State
from volsim.models.parameters import Estimate
from volsim.schema import Record, problem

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


class Origin(Record):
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
    reused: Origin | None = None
    config: Config
    factors: dict[str, FactorFit] = Field(min_length=1)
    dependence: PartFit
    history: HistorySummary
    past: PastState | None = None

    @property
    def parts(self) -> Parts[Estimate]:
        return Parts(tuple(self.factors.values()), self.dependence)

    @property
    def state(self) -> Parts[State]:
        return Parts(tuple(part.state for part in self.factors.values()), self.dependence.state)

    def book(self) -> Book:
        factors = [
            Factor(name, f.kind, f.periods_per_year, tuple(f.measures))
            for name, f in self.factors.items()
        ]
        self.config.check(factors)
        return self.config.book(factors)
