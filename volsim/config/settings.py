"""The sections of a config."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_serializer, model_validator

from volsim import limits
from volsim.config.model_choice import DependenceChoice, MarginChoice
from volsim.data.history import Factor
from volsim.data.source import Source
from volsim.errors import suggestion
from volsim.models import registry
from volsim.models.book import Book, Joint
from volsim.models.coupled import Coupled
from volsim.models.parameters import Calibration
from volsim.schema import ONE_OR_MORE, Count, Record, problem, problem_at

_ASCENDING = AfterValidator(lambda items: items and sorted(set(items)))
Steps = Annotated[list[Annotated[Count, Field(ge=1)]] | None, ONE_OR_MORE, _ASCENDING]


class Simulation(Record):
    """Which paths to generate."""

    horizon: Count = Field(250, ge=1, le=limits.HORIZON, description="Steps in a path.")
    paths: Count = Field(10_000, ge=1, le=limits.PATHS, description="How many paths.")
    seed: Count | None = Field(
        None, ge=0, lt=2**63, description="Default: drawn, printed and recorded."
    )
    start: Literal["last", "stationary"] = Field(
        "last", description="Start from today's state, or from the long-run law."
    )
    steps: Steps = Field(None, min_length=1, description="Write only these. Default: all.")
    output: Literal["levels", "changes"] = Field("levels", description="What the columns hold.")

    parameter_uncertainty: bool = Field(
        False, description="Draw parameters from their sampling law for groups of paths."
    )

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if self.steps and self.steps[-1] > self.horizon:
            message = f"step {self.steps[-1]} lies beyond the horizon of {self.horizon}"
            raise problem(f"{message}; drop the step or raise the horizon", "steps")
        return self

    @property
    def written_steps(self) -> Sequence[int]:
        return self.steps or range(1, self.horizon + 1)


class Portfolio(Record):
    """What is held."""

    positions: dict[str, float] = Field(
        min_length=1, description="Money in a price factor, or money per unit of a level."
    )


class Risk(Record):
    """Which VaR and ES to report."""

    levels: Annotated[list[Annotated[float, Field(ge=0.5, lt=1)]], ONE_OR_MORE, _ASCENDING] = Field(
        [0.95, 0.975, 0.99], min_length=1, description="Confidence levels, such as 0.99."
    )
    horizons: Steps = Field(
        None, min_length=1, description="Default: 1, 10 and the horizon, or `simulation.steps`."
    )


class Config(Record):
    """A volsim config. Only `data.path` is required."""

    data: Annotated[list[Source], ONE_OR_MORE] = Field(
        min_length=1, description="One source, or a list of them joined on date."
    )
    model: MarginChoice = Field(
        default_factory=registry.DEFAULT_MARGIN, description="Every factor's model."
    )
    factors: dict[str, MarginChoice] = Field(
        {}, description="Exceptions by factor. One without a name changes options of `model`."
    )
    dependence: DependenceChoice | None = Field(
        None, description="Default: dcc with a t copula, for two or more factors."
    )
    calibration: Calibration = Field(default_factory=Calibration)
    simulation: Simulation = Field(default_factory=Simulation)
    portfolio: Portfolio | None = None
    risk: Risk = Field(default_factory=Risk)

    @model_validator(mode="before")
    @classmethod
    def _inherit_options(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("factors"), Mapping):
            return given
        model = given.get("model", {})
        base = {"name": model} if isinstance(model, str) else model
        if not isinstance(base, Mapping):
            return given
        factors = {
            name: {**base, **own} if isinstance(own, Mapping) and "name" not in own else own
            for name, own in given["factors"].items()
        }
        return {**given, "factors": factors}

    @field_serializer("data", mode="wrap")
    def _one_source_stands_alone(self, sources: list[Source], dump: Any) -> Any:
        return dump(sources)[0] if len(sources) == 1 else dump(sources)

    def book(self, factors: Sequence[Factor]) -> Book:
        """The model of these factors. Raises a validation problem if the config does not fit them."""
        names = [factor.name for factor in factors]
        check_names(self.factors, names, "factors")
        if self.portfolio:
            check_names(self.portfolio.positions, names, "portfolio", "positions")
        if len(factors) * len(self.simulation.written_steps) > limits.PATH_VALUES:
            message = f"a path would hold more than the limit of {limits.PATH_VALUES:,} values"
            raise problem(
                f"{message}; write only some with simulation.steps", "simulation", "horizon"
            )
        if isinstance(self.model, Joint) and not self.factors and not self.dependence:
            return self.model.book(factors)
        margins = tuple(self.factors.get(name, self.model) for name in names)
        for factor, margin in zip(factors, margins, strict=True):
            with problem_at(
                *(("factors", factor.name) if factor.name in self.factors else ("model",))
            ):
                margin.check_coupling()
                if factor.kind not in margin.kinds:
                    message = (
                        f"{margin.name} is not a model for {factor.name}, which is a {factor.kind}"
                    )
                    raise ValueError(f"{message}; choose another model or change data.kind")
        if len(factors) == 1:
            return Coupled(factors, margins, registry.NO_DEPENDENCE())
        return Coupled(factors, margins, self.dependence or registry.DEFAULT_DEPENDENCE())


def check_names(given: Mapping[str, object], names: Sequence[str], *section: str) -> None:
    for name in given:
        if name not in names:
            raise problem(f"there is no such factor; {suggestion(name, names)}", *section, name)
