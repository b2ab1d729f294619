"""The section of the config that says which models `compare` ranks, and how."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from volsim.config.auto import AnyOrAuto, Auto
from volsim.config.durations import Horizon, Horizons, are_steps
from volsim.config.model_choice import DependenceChoice, MarginalChoice
from volsim.config.sections import (
    ConfidenceLevel,
)
from volsim.core.records import ONE_OR_MORE, Count, Record, added_field, problem
from volsim.data.history import Factor, has_covariances
from volsim.models import registry
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.model import Model
from volsim.models.base.multivariate import JointModel

_USUAL_CANDIDATES = (
    {"name": "garch", "innovations": "normal"},
    {"name": "garch", "innovations": "t"},
    "gjr",
    "component",
    "tgarch",
    {"name": "egarch", "innovations": "nig"},
    "figarch",
    {"name": "gjr", "innovations": "evt"},
    {"name": "historical", "window": 500},
)
_USUAL_MULTIVARIATE = ("har_cholesky", "varfima_cholesky", "realized_beta_garch", "gjr")

RankedScore = Literal["fz0", "crps", "tail_score"]


class MultivariateChoice(Record):
    """A model of all the factors: a joint one, or a marginal model with a dependence model."""

    model: AnyOrAuto = Field(
        default_factory=registry.DEFAULT_MARGINAL, description="The model of every factor."
    )
    dependence: DependenceChoice | None = Field(
        None,
        description="The dependence model, unless `model` is a joint one. The default is dcc with a t "
        "copula.",
    )

    @model_validator(mode="after")
    def _check_dependence(self) -> Self:
        if self.dependence and is_only_joint(self.model):
            raise problem(f"{self.model.name} models all factors together; remove it", "dependence")
        return self

    @property
    def label(self) -> str:
        model_label = "auto" if isinstance(self.model, Auto) else self.model.label
        if registry.in_role(self.model, JointModel) and not self.dependence:
            return model_label
        return f"{model_label} + {(self.dependence or registry.DEFAULT_DEPENDENCE()).label}"


def is_only_joint(model: Model | Auto) -> bool:
    """Tell whether a model describes all factors together and has no marginal form."""
    return isinstance(model, JointModel) and registry.in_role(model, MarginalModel) is None


def _as_multivariate(given: Any) -> Any:
    """Let a model's name or options stand for a `MultivariateChoice` with the default dependence."""
    return {"model": given} if _name_in(given) else given


def _name_in(given: Any) -> str | None:
    name = given.get("name") if isinstance(given, Mapping) else given
    return name if isinstance(name, str) else None


_ModelOrMultivariate = Annotated[
    MultivariateChoice,
    BeforeValidator(_as_multivariate, json_schema_input_type=AnyOrAuto | MultivariateChoice),
]


class Compare(Record):
    """Which models `compare` ranks, and how."""

    models: Annotated[list[MarginalChoice], ONE_OR_MORE] = Field(
        default=_USUAL_CANDIDATES,
        validate_default=True,
        # Earlier releases would refuse a fit file that spelled out a candidate unknown to them.
        exclude_if=lambda models: models == Compare().models,
        description="The marginal models to rank for each factor.",
    )
    books: Annotated[list[_ModelOrMultivariate] | None, ONE_OR_MORE] = Field(
        None,
        description="The models of all factors together that are to be ranked. Each is a joint "
        "model, or a `model` with a `dependence`. If the data have realized covariances, the "
        "default is har_cholesky, varfima_cholesky, realized_beta_garch, and gjr with dcc.",
    )
    horizons: Horizons = Field(
        [1, 5, 25, 100],
        min_length=1,
        description="The horizons of the forecasts, in steps or as durations.",
    )
    rank_by: RankedScore = added_field(
        "fz0", description="The score that ranks the models of each factor."
    )
    rank_horizon: Horizon | None = added_field(
        None,
        description="The horizon at which the models are ranked, which must be among `horizons`. By "
        "default it is the shortest.",
    )
    level: ConfidenceLevel = Field(0.975, description="The confidence level of the FZ0 score.")
    stride: Horizon = Field(
        5, description="The number of steps from one multi-step forecast to the next."
    )
    paths: Count = Field(
        2000,
        ge=1000,
        le=10**6,
        description="The number of paths behind each forecast that is simulated.",
    )

    @field_validator("models", mode="before")
    @classmethod
    def _refuse_joint_models(cls, given: Any) -> Any:
        for index, entry in enumerate(given if isinstance(given, list | tuple) else [given]):
            name = _name_in(entry)
            if name and registry.find(name, JointModel) and not registry.find(name, MarginalModel):
                raise problem(
                    f"{name} models all factors together; list it in compare.books", index
                )
        return given

    @model_validator(mode="after")
    def _check_something_is_listed(self) -> Self:
        if not self.models and not self.books:
            raise problem("there is nothing to compare; list a model here or in `books`", "models")
        return self

    @model_validator(mode="after")
    def _check_rank_horizon(self) -> Self:
        horizons = self.horizons or [1]
        if are_steps(self.rank_horizon, *horizons) and self.deciding_horizon not in horizons:
            message = f"{self.rank_horizon} is not among the horizons {horizons}"
            raise problem(f"{message}; add it to compare.horizons", "rank_horizon")
        return self

    @property
    def deciding_horizon(self) -> int:
        """The horizon at which the models are ranked."""
        return self.rank_horizon or (self.horizons or [1])[0]

    def marginal_stride(self, horizon: int) -> int:
        """Return the steps between a marginal model's forecasts. Those of one step are daily."""
        return 1 if horizon == 1 else self.stride

    def multivariate_choices(self, factors: Sequence[Factor]) -> list[MultivariateChoice]:
        """Return the multivariate models to rank on these factors."""
        if self.books is None and len(factors) > 1 and has_covariances(factors):
            return [
                MultivariateChoice.model_validate(_as_multivariate(name))
                for name in _USUAL_MULTIVARIATE
            ]
        return self.books or []
