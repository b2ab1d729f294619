"""The config as a whole, and the multivariate model that follows from it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import Field, field_serializer, model_validator

from volsim.config.assumptions import Assumptions, DriftPlan, drift_plans
from volsim.config.auto import AnyOrAuto, Auto, MarginalOrAuto
from volsim.config.checks import (
    check_correlations,
    check_drifts,
    check_names,
    check_stress,
    check_volatilities,
)
from volsim.config.compare import Compare, is_only_joint
from volsim.config.criteria import Criterion, check_criteria
from volsim.config.curves import CurveSection, check_tenors
from volsim.config.model_choice import DependenceChoice
from volsim.config.no_history import check_stated_factors
from volsim.config.portfolio import Portfolio
from volsim.config.sections import (
    Backtest,
    Risk,
    Simulation,
    Stress,
)
from volsim.config.views import View, check_views
from volsim.core import limits
from volsim.core.errors import no_such_factor
from volsim.core.records import ONE_OR_MORE, Record, added_field, problem, problem_at
from volsim.data.history import Factor
from volsim.data.source import DataSource
from volsim.data.vocabulary import folded
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.model import Model
from volsim.models.base.multivariate import JointModel, MultivariateModel
from volsim.models.base.parameters import Calibration
from volsim.models.copula_model.model import CopulaModel
from volsim.models.curves.curve import Curve, CurveColumn
from volsim.models.curves.model import CurveModel


class Config(Record):
    """A volsim config. It needs only `data.path`, or else factors without history."""

    data: Annotated[list[DataSource], ONE_OR_MORE] = Field(
        default_factory=list,
        exclude_if=lambda sources: not sources,
        description="The source of the history, or a list of sources to join on their dates. It may "
        "be left out if `assumptions.start` names every factor.",
    )
    model: AnyOrAuto = Field(
        default_factory=registry.DEFAULT_MARGINAL,
        description="The model of every factor: a name, or a mapping of `name` and options. The "
        "default is gjr.",
    )
    factors: dict[str, MarginalOrAuto] = Field(
        {},
        description="The factors whose model differs from `model`. An entry with a `name` is a "
        "model of its own, and one without changes some options of `model`. An option is replaced "
        "as a whole, so an entry's `fixed` must repeat every value that is to stay fixed.",
    )
    dependence: DependenceChoice | None = Field(
        None,
        description="The model of how the factors move together. The default is dcc with a t copula, "
        "or ccc with a Gaussian one if fewer than two factors have a history.",
    )
    curves: dict[str, CurveSection] = added_field(
        {}, description="Yield curves by name. Each models a set of tenors together."
    )
    assumptions: Assumptions = added_field(Assumptions())
    calibration: Calibration = Field(default_factory=Calibration)
    simulation: Simulation = Field(default_factory=Simulation)
    portfolio: Portfolio | None = None
    risk: Risk = Field(default_factory=Risk)
    criteria: Annotated[list[Criterion], ONE_OR_MORE] = added_field(
        [], description="Bounds on percentiles of the factors. A failure gives exit code 4."
    )
    views: Annotated[list[View], ONE_OR_MORE] = added_field(
        [],
        description="Views on means, volatilities and probabilities. The report reweights the paths "
        "so that they hold.",
    )
    stress: Stress | None = None
    backtest: Backtest = Field(default_factory=Backtest)
    compare: Compare | None = None

    @model_validator(mode="before")
    @classmethod
    def _inherit_options(cls, given: Any) -> Any:
        """Let an exception without a name take `model`, with its own options on top."""
        if not isinstance(given, dict) or not isinstance(given.get("factors"), Mapping):
            return given
        model = given.get("model", {})
        base = {"name": model} if isinstance(model, str) else model
        if not isinstance(base, Mapping):
            return given
        factors = {
            name: {**base, **exception}
            if isinstance(exception, Mapping) and "name" not in exception
            else exception
            for name, exception in given["factors"].items()
        }
        return {**given, "factors": factors}

    @model_validator(mode="after")
    def _check_some_factors(self) -> Self:
        if not self.data and not self.assumptions.start:
            message = "this key is required, unless assumptions.start names factors without history"
            raise problem(message, "data")
        return self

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
                    raise ValueError(no_such_factor(limit.factor, names))
        check_criteria(self.criteria, factors)
        check_views(self.views, factors)
        check_tenors(self.curves, factors)
        for name in self.factors.keys() & self.curve_of.keys():
            message = f"it belongs to a curve; set curves.{self.curve_of[name]}.model"
            raise problem(message, "factors", name)
        by_name = dict(zip(names, factors, strict=True))
        check_drifts(self, by_name)
        check_volatilities(self.assumptions.volatility, by_name)
        check_correlations(self.assumptions.correlation, names, "assumptions")
        if self.stress and self.stress.moves and self.simulation.substeps > 1:
            message = "a forced move has no values between observations; drop it or stress.moves"
            raise problem(message, "simulation", "substeps")
        if self.stress:
            check_stress(self, self.stress, by_name)
        if len(factors) * self.simulation.rows_a_path > limits.PATH_VALUES:
            message = f"a path would hold more than the limit of {limits.PATH_VALUES:,} values"
            raise problem(
                f"{message}; write only some with simulation.steps", "simulation", "horizon"
            )
        check_stated_factors(self, factors)
        if is_only_joint(self.model) and not self.joint_model:
            advice = "remove `curves`" if self.curves else "remove `dependence` and `factors`"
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
    def derived_columns(self) -> dict[str, str]:
        """The name of the curve that each further column is written from."""
        return {
            column: name for name, curve in self.curves.items() for column in curve.derived(name)
        }

    @property
    def curve_of(self) -> dict[str, str]:
        """The name of the curve that each tenor or further column belongs to."""
        tenors = {column: name for name, curve in self.curves.items() for column in curve.tenors}
        return tenors | self.derived_columns

    def modelled_with(self, names: Collection[str]) -> set[str]:
        """Return some factors together with every column of their curves."""
        curves = {self.curve_of[name] for name in self.curve_of.keys() & names}
        return {*names, *(column for column, curve in self.curve_of.items() if curve in curves)}

    def drift_plans(self, factors: Sequence[Factor]) -> dict[int, DriftPlan]:
        """Return the expected returns that the config states, by the factor's position."""
        settings = [self.simulation.drift, self.assumptions.drift]
        return drift_plans(settings, factors, self.curve_of)

    def volatility_scale(self, factor: str) -> float:
        """Return the multiple of its volatility that a factor starts from. A curve has one for all."""
        return self.stress.scale_of(self.curve_of.get(factor, factor)) if self.stress else 1.0

    @property
    def joint_model(self) -> JointModel | None:
        """The one model of all factors, or None if marginal models and a dependence are used."""
        if self.factors or self.dependence or self.curves or self.assumptions.start:
            return None
        return registry.in_role(self.model, JointModel)

    def model_of(self, factor: str) -> Model | Auto:
        """Return the model of the factor with this name: its marginal model, or the joint one."""
        if factor in self.curve_of:
            return CurveColumn(curve=self.curve_of[factor])
        if factor in self.factors:
            return self.factors[factor]
        return self.joint_model or registry.in_role(self.model, MarginalModel) or self.model

    def dependence_model(self, factors: Sequence[Factor]) -> DependenceModel | JointModel:
        """Return the model of how these factors move together."""
        if self.joint_model:
            return self.joint_model
        if len(factors) == 1:
            return registry.NO_DEPENDENCE()
        if sum(factor.name not in self.assumptions.start for factor in factors) < 2:
            return self.dependence or registry.UNESTIMATED_DEPENDENCE
        return self.dependence or registry.DEFAULT_DEPENDENCE()

    def reverts(self, name: str) -> bool:
        """Tell whether a factor's model depends on its level, so that it is read as a level."""
        if folded(name) in map(folded, self.curve_of):
            return True
        exceptions = {folded(key): model for key, model in self.factors.items()}
        model = exceptions.get(folded(name), self.model)
        return not isinstance(model, Auto) and model.level_dependent

    def multivariate_model(self, factors: Sequence[Factor]) -> MultivariateModel[Any]:
        """Build the model of some or all of the factors that the config was checked for.

        Any `auto` must have been replaced by its choice.
        """
        names = {factor.name for factor in factors}
        if present := [name for name, curve in self.curves.items() if names >= {*curve.tenors}]:
            return self._around_curves(
                [Curve.among(factors, n, self.curves[n]) for n in present], factors
            )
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

    def _around_curves(self, curves: Sequence[Curve], factors: Sequence[Factor]) -> CurveModel:
        """Build the model in which each curve's components take the places of its tenors."""
        modelled = [factor for factor in factors if factor.name not in self.derived_columns]
        exceptions = dict(self.factors)
        for curve in curves:
            for position, component in zip(curve.tenors, curve.shock_factors, strict=True):
                modelled[position], exceptions[component.name] = (
                    component,
                    self.curves[curve.name].model,
                )
        of_shocks = self.model_copy(update={"curves": {}, "factors": exceptions})
        shocks = of_shocks.multivariate_model(modelled)
        assert isinstance(shocks, CopulaModel)
        return CurveModel(factors, curves, shocks)
