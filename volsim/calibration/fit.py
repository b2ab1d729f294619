"""The fit: all that `simulate` needs, and all that `report` compares against."""

import datetime
import math
from typing import Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from volsim.calibration.overview import FitSummary
from volsim.calibration.summary import HistorySummary
from volsim.config.durations import Clock
from volsim.config.settings import Config
from volsim.core.errors import listing
from volsim.core.records import Record, added_field, problem
from volsim.data.history import Factor, FactorKind
from volsim.models.base.model import Model, Properties
from volsim.models.base.multivariate import FittedModel, MultivariateModel, Sections
from volsim.models.base.parameters import Estimate
from volsim.models.base.state import State

FIT_FORMAT = "volsim.fit/1"
# What a person looks for comes first, and the long numbers that only programs read come last.
_LEADING, _TRAILING = ("model", "label", "options"), ("state", "covariance", "arrays")


class SelectionScore(Record):
    """One candidate's information criterion, and the reason if it could not be chosen."""

    model: str
    score: float | None = None
    excluded: str | None = None


class Selection(Record):
    """Why `auto` chose a model, and how each candidate fared."""

    reason: str
    candidates: list[SelectionScore]


class PartFit(Estimate):
    """One section of a fit: a model, its estimate and its state."""

    model: str
    """The model's name, as in a config."""
    options: dict[str, Any] = {}
    """The model's options, with their defaults filled in."""
    state: State = {}
    """What the model remembers after the last date, and starts its paths from."""
    label: str = ""
    """The model and its main options, as a report names it."""

    @classmethod
    def of(cls, model: Model, estimate: Estimate, state: State, **further: Any) -> Self:
        """Return a model's section. `further` holds the fields that a subclass adds."""
        options = model.model_dump(mode="json", exclude={"name", "fixed"})
        described = {"model": model.name, "label": model.label, "options": options}
        return cls(**{**dict(estimate), **described, "state": state, **further})

    @property
    def estimate(self) -> Estimate:
        """The section without its model and its state."""
        return Estimate(**{key: getattr(self, key) for key in Estimate.model_fields})

    @model_serializer(mode="wrap")
    def _in_reading_order(self, dump: Any) -> dict[str, Any]:
        fields = dump(self)
        order = sorted(fields, key=lambda key: (key in _TRAILING) - (key in _LEADING))
        return {key: fields[key] for key in order}


class FactorFit(PartFit):
    """The section of one factor, which also describes that factor's data."""

    kind: FactorKind
    observations: int
    """The number of changes that the model was fitted to, which is zero if there is no history."""
    first_date: str | None
    last_date: str | None
    last: float
    """The last level, from which paths start. A series of returns is taken to end at 100."""
    periods_per_year: float = Field(gt=0)
    measures: list[str] = []
    """The realized measures in its data."""
    selection: Selection | None = None
    """Why `auto` chose this model."""
    properties: Properties = {}
    """What the parameters imply, such as the persistence. Volatilities are per step."""
    infinite: list[str] = []
    """The properties that are null because they are infinite."""
    sources: dict[str, str] = added_field({})
    """Where each parameter's value comes from, if the factor has no history."""

    @property
    def has_history(self) -> bool:
        return self.observations > 0

    @model_validator(mode="after")
    def _check_last(self) -> Self:
        if self.kind == "price" and self.last <= 0:
            raise problem("a price must be positive", "last")
        if self.state.get("level", self.last) != self.last:
            raise problem("this must equal `last`; change both", "state", "level")
        return self


def property_fields(properties: Properties) -> dict[str, Any]:
    """Return the fields of a factor's section that hold its properties. JSON has no infinity."""
    return {
        "properties": {key: None if x == math.inf else x for key, x in properties.items()},
        "infinite": [key for key, x in properties.items() if x == math.inf],
    }


class PastState(Record):
    """The state on the date that `stress.date` names."""

    date: datetime.date
    states: list[State]
    """The state of each factor's section, and then that of the dependence's."""
    recent: list[list[float]]
    """Each factor's latest changes up to the date."""
    recent_measures: list[dict[str, list[float]]] = []
    curves: dict[str, State] = added_field({})
    """The state of each section of `Fit.curves`."""

    @property
    def sections(self) -> Sections[State]:
        return Sections.of(self.states, self.curves)


class ParameterOrigin(Record):
    """The history to which reused parameters, and so their likelihood and errors, were fitted."""

    sha256: str
    last_date: str | None


class Fit(Record):
    """Fitted models with today's state: all that `simulate` needs. Print `summary()` to read one."""

    format: Literal["volsim.fit/1"] = "volsim.fit/1"
    version: str
    converged: bool
    """Whether the estimation of every model converged."""
    warnings: list[str]
    """Everything that was noticed in the data and in the fit."""
    log_likelihood: float | None
    aic: float | None
    bic: float | None
    reused: ParameterOrigin | None = None
    """Where the parameters came from, if they were taken over from an earlier fit."""
    config: Config
    """The config, with its defaults filled in."""
    factors: dict[str, FactorFit] = Field(min_length=1)
    curves: dict[str, PartFit] = added_field({})
    """Each curve's factor map under its name, and the model of each of its components' shocks."""
    dependence: PartFit
    history: HistorySummary
    """The statistics of the data that a report compares simulated paths with."""
    past: PastState | None = None

    def summary(self) -> FitSummary:
        """Return the parameters, their errors and each factor's volatility, as a printable table.

        Example:
            >>> summary = volsim.calibrate("data/sample/us_indexes.csv").summary()
            >>> str(summary).splitlines()[0]
            'The fit converged on data from 1999-01-04 to 2018-12-31.'
        """
        return FitSummary.of(self)

    def __repr__(self) -> str:
        models = listing(
            (f"{name}: {factor.label}" for name, factor in self.factors.items()), most=3
        )
        verdict = "converged" if self.converged else "not converged"
        return f"<Fit of {models}; dependence: {self.dependence.label}; {verdict}>"

    __str__ = __repr__

    @property
    def risk_factors(self) -> list[Factor]:
        """The factors that were fitted, as the models see them."""
        return [
            Factor(name, factor.kind, factor.periods_per_year, tuple(factor.measures))
            for name, factor in self.factors.items()
        ]

    @property
    def clock(self) -> Clock:
        """How the fit's steps relate to time."""
        dated = [(f.periods_per_year, f.last_date) for f in self.factors.values() if f.has_history]
        return Clock.of(dated) if dated else self.config.assumptions.clock

    @property
    def parts(self) -> Sections[Estimate]:
        """The estimate in each factor's section of the fit, and in the dependence's."""
        return Sections(tuple(self.factors.values()), self.dependence, self.curves)

    @property
    def state(self) -> Sections[State]:
        """The state in each factor's section of the fit, and in the dependence's."""
        further = {name: part.state for name, part in self.curves.items()}
        return Sections.of(
            [part.state for part in (*self.factors.values(), self.dependence)], further
        )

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
