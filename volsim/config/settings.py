"""The config as a whole, and the model of a book that follows from it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from volsim.config.auto import AnyOrAuto, Auto, MarginalOrAuto
from volsim.config.model_choice import DependenceChoice, MarginalChoice
from volsim.config.sections import Backtest, Level, Portfolio, Risk, Simulation, Steps, Stress
from volsim.core import limits
from volsim.core.errors import suggestion
from volsim.core.records import ONE_OR_MORE, Count, Record, problem, problem_at
from volsim.data.history import Factor, has_covariances
from volsim.data.source import DataSource
from volsim.data.vocabulary import folded
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.model import Model
from volsim.models.base.multivariate import JointModel, MultivariateModel
from volsim.models.base.parameters import Calibration
from volsim.models.copula_model.model import CopulaModel

_USUAL_CANDIDATES = (
    {"name": "garch", "innovations": "normal"},
    {"name": "garch", "innovations": "t"},
    "gjr",
    "tgarch",
    {"name": "egarch", "innovations": "nig"},
    "figarch",
    {"name": "gjr", "innovations": "evt"},
    {"name": "historical", "window": 500},
)
_USUAL_BOOKS = ("har_cholesky", "varfima_cholesky", "realized_beta_garch", "gjr")


class MultivariateChoice(Record):
    """A model of all the factors: a joint one, or a margin and a dependence."""

    model: AnyOrAuto = Field(
        default_factory=registry.DEFAULT_MARGINAL, description="Every factor's model."
    )
    dependence: DependenceChoice | None = Field(
        None, description="For a model that is not joint. Default: dcc with a t copula."
    )

    @model_validator(mode="after")
    def _check_dependence(self) -> Self:
        if self.dependence and _is_only_joint(self.model):
            raise problem(f"{self.model.name} models all factors together; remove it", "dependence")
        return self

    @property
    def label(self) -> str:
        own = "auto" if isinstance(self.model, Auto) else self.model.label
        if registry.in_role(self.model, JointModel) and not self.dependence:
            return own
        return f"{own} + {(self.dependence or registry.DEFAULT_DEPENDENCE()).label}"


def _is_only_joint(model: Model | Auto) -> bool:
    """Tell whether a model describes all factors together and has no marginal form."""
    return isinstance(model, JointModel) and registry.in_role(model, MarginalModel) is None


def _as_book(given: Any) -> Any:
    """A model alone stands for its book."""
    return {"model": given} if _name_in(given) else given


def _name_in(given: Any) -> str | None:
    name = given.get("name") if isinstance(given, Mapping) else given
    return name if isinstance(name, str) else None


_ModelOrBook = Annotated[
    MultivariateChoice,
    BeforeValidator(_as_book, json_schema_input_type=AnyOrAuto | MultivariateChoice),
]


class Compare(Record):
    """Which models `compare` ranks, and how."""

    models: Annotated[list[MarginalChoice], ONE_OR_MORE] = Field(
        default=_USUAL_CANDIDATES,
        validate_default=True,
        description="For each factor. Default: eight, from Gaussian GARCH to historical simulation.",
    )
    books: Annotated[list[_ModelOrBook] | None, ONE_OR_MORE] = Field(
        None,
        description="For all factors together: joint models, or a `model` with a `dependence`. "
        "Default: given realized covariances, the three joint models of them and gjr with dcc.",
    )
    horizons: Steps = Field(
        [1, 5, 25, 100], min_length=1, description="The first one ranks the models."
    )
    level: Level = Field(0.975, description="Of the FZ0 score.")
    stride: Count = Field(5, ge=1, description="Steps between forecasts of several steps.")
    paths: Count = Field(2000, ge=1000, le=10**6, description="For each such forecast.")

    @field_validator("models", mode="before")
    @classmethod
    def _point_to_books(cls, given: Any) -> Any:
        joint = registry.models(JointModel).keys() - registry.models(MarginalModel).keys()
        for index, entry in enumerate(given if isinstance(given, list | tuple) else [given]):
            if (name := _name_in(entry)) in joint:
                raise problem(
                    f"{name} models all factors together; list it in compare.books", index
                )
        return given

    @model_validator(mode="after")
    def _check_something_is_listed(self) -> Self:
        if not self.models and not self.books:
            raise problem("there is nothing to compare; list a model here or in `books`", "models")
        return self

    def books_for(self, factors: Sequence[Factor]) -> list[MultivariateChoice]:
        if self.books is None and len(factors) > 1 and has_covariances(factors):
            return [MultivariateChoice.model_validate(_as_book(name)) for name in _USUAL_BOOKS]
        return self.books or []


class Config(Record):
    """A volsim config. Only `data.path` is required."""

    data: Annotated[list[DataSource], ONE_OR_MORE] = Field(
        min_length=1, description="One source, or a list of them joined on date."
    )
    model: AnyOrAuto = Field(
        default_factory=registry.DEFAULT_MARGINAL, description="Every factor's model."
    )
    factors: dict[str, MarginalOrAuto] = Field(
        {}, description="Exceptions by factor. One without a name changes options of `model`."
    )
    dependence: DependenceChoice | None = Field(
        None, description="Default: dcc with a t copula, for two or more factors."
    )
    calibration: Calibration = Field(default_factory=Calibration)
    simulation: Simulation = Field(default_factory=Simulation)
    portfolio: Portfolio | None = None
    risk: Risk = Field(default_factory=Risk)
    stress: Stress | None = None
    backtest: Backtest = Field(default_factory=Backtest)
    compare: Compare | None = None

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
    def _one_source_stands_alone(self, sources: list[DataSource], dump: Any) -> Any:
        return dump(sources)[0] if len(sources) == 1 else dump(sources)

    def check(self, factors: Sequence[Factor]) -> None:
        """Raise a validation problem if the config does not fit these factors."""
        names = [factor.name for factor in factors]
        check_names(self.factors, names, "factors")
        check_names(
            self.portfolio.positions if self.portfolio else (), names, "portfolio", "positions"
        )
        for index, limit in enumerate(self.risk.limits):
            with problem_at("risk", "limits", index):
                if limit.factor is not None and limit.factor not in names:
                    raise ValueError(
                        f"there is no factor {limit.factor}; {suggestion(limit.factor, names)}"
                    )
        _check_drift(self.simulation, factors)
        if self.stress and self.stress.moves and self.simulation.substeps > 1:
            message = "a forced move has no values between observations; drop it or stress.moves"
            raise problem(message, "simulation", "substeps")
        if self.stress:
            _check_stress(self.stress, {factor.name: factor for factor in factors})
        if len(factors) * self.simulation.rows_a_path > limits.PATH_VALUES:
            message = f"a path would hold more than the limit of {limits.PATH_VALUES:,} values"
            raise problem(
                f"{message}; write only some with simulation.steps", "simulation", "horizon"
            )
        if _is_only_joint(self.model) and not self.joint_model:
            advice = "remove `dependence` and `factors`"
            raise problem(f"{self.model.name} models all factors together; {advice}", "model")
        for key, model in (("model", self.model), ("dependence", self.dependence)):
            if isinstance(model, JointModel | DependenceModel):
                with problem_at(key):
                    model.for_factors(names)
        for factor in factors:
            if not isinstance(factor_model := self.model_of(factor.name), Auto):
                place = ("factors", factor.name) if factor.name in self.factors else ("model",)
                with problem_at(*place):
                    factor_model.for_factor(factor)

    @property
    def joint_model(self) -> JointModel | None:
        """The one model of all factors, or None if marginal models and a dependence are used."""
        if self.factors or self.dependence:
            return None
        return registry.in_role(self.model, JointModel)

    def model_of(self, factor: str) -> Model | Auto:
        """Return the model of the factor with this name: its marginal model, or the joint one."""
        if factor in self.factors:
            return self.factors[factor]
        return self.joint_model or registry.in_role(self.model, MarginalModel) or self.model

    def dependence_model(self, factors: Sequence[Factor]) -> DependenceModel | JointModel:
        """Return the model of how these factors move together."""
        if self.joint_model:
            return self.joint_model
        if len(factors) == 1:
            return registry.NO_DEPENDENCE()
        return self.dependence or registry.DEFAULT_DEPENDENCE()

    def reverts(self, name: str) -> bool:
        """Tell whether a factor's model depends on its level, so that it is read as a level."""
        exceptions = {folded(key): model for key, model in self.factors.items()}
        model = exceptions.get(folded(name), self.model)
        return not isinstance(model, Auto) and model.level_dependent

    def multivariate_model(self, factors: Sequence[Factor]) -> MultivariateModel[Any]:
        """Build the model of some or all of the factors that the config was checked for.

        Any `auto` must have been replaced by its choice.
        """
        dependence = self.dependence_model(factors).for_factors([factor.name for factor in factors])
        if isinstance(dependence, JointModel):
            return dependence.multivariate_model(factors)
        marginals = []
        for factor in factors:
            if not isinstance(marginal := self.model_of(factor.name), MarginalModel):
                raise problem(
                    "auto has not chosen a model for every factor; calibrate again", "model"
                )
            marginals.append(marginal.for_factor(factor))
        return CopulaModel(factors, tuple(marginals), dependence)


def _check_drift(simulation: Simulation, factors: Sequence[Factor]) -> None:
    levels = [factor.name for factor in factors if factor.kind == "level"]
    given = simulation.drift if isinstance(simulation.drift, dict) else {}
    check_names(given, [factor.name for factor in factors], "simulation", "drift")
    for name in given:
        if name in levels:
            message = f"{name} is a level, which has no return; leave it out"
            raise problem(message, "simulation", "drift", name)
    if isinstance(simulation.drift, float) and len(levels) == len(factors):
        raise problem(
            "no factor is a price, so none has a return; remove it", "simulation", "drift"
        )


def _check_stress(stress: Stress, factors: Mapping[str, Factor]) -> None:
    names = list(factors)
    if isinstance(stress.volatility_scale, dict):
        check_names(stress.volatility_scale, names, "stress", "volatility_scale")
    if isinstance(stress.correlation, dict):
        check_names(stress.correlation, names, "stress", "correlation")
        for name, others in stress.correlation.items():
            check_names(
                others, [other for other in names if other != name], "stress", "correlation", name
            )
    seen = set()
    for index, move in enumerate(stress.moves):
        with problem_at("stress", "moves", index):
            if move.factor not in factors:
                raise ValueError(
                    f"there is no factor {move.factor}; {suggestion(move.factor, names)}"
                )
            if move.change is None and factors[move.factor].kind == "level":
                raise ValueError(f"{move.factor} is a level, which has no return; give `change`")
            if (move.factor, move.step) in seen:
                raise ValueError(f"{move.factor} is moved twice at step {move.step}; keep one")
        seen.add((move.factor, move.step))


def check_names(given: Iterable[str], names: Sequence[str], *section: str) -> None:
    for name in given:
        if name not in names:
            raise problem(f"there is no such factor; {suggestion(name, names)}", *section, name)
