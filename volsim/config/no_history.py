"""What a config says about its factors without history: those that `assumptions.start` names."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from volsim.config.assumptions import Assumptions
from volsim.config.auto import Auto
from volsim.config.checks import check_names
from volsim.config.sections import Stress
from volsim.core import limits
from volsim.core.errors import listing
from volsim.core.records import problem, problem_at
from volsim.data.history import Factor, FactorKind
from volsim.data.vocabulary import folded
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.stated import StatedModel

if TYPE_CHECKING:
    from volsim.config.settings import Config

FIXED, DRIFT, VOLATILITY = "fixed", "assumptions.drift", "assumptions.volatility"
"""The sources of a stated parameter's value, besides its model's own defaults."""
_ESTIMATION_SECTIONS = (
    "data",
    "model",
    "dependence",
    "curves",
    "calibration",
    "backtest",
    "compare",
)


def all_factors(config: "Config", observed: Sequence[Factor]) -> list[Factor]:
    """Add the factors without history to those with one, ahead of the columns that curves write."""
    assumptions, taken = config.assumptions, {folded(factor.name) for factor in observed}
    if not assumptions.start:
        return list(observed)
    if len(observed) + len(assumptions.start) > limits.FACTORS:
        message = f"there are more than the limit of {limits.FACTORS:,} factors"
        raise problem(message, "assumptions", "start")
    for name in assumptions.start:
        if folded(name) in taken:
            message = (
                "there is a factor of this name already, and one with a history starts from its last "
                "value; remove this entry, or leave the series out of data.columns"
            )
            raise problem(message, "assumptions", "start", name)
        taken.add(folded(name))
    periods = _periods_per_year(assumptions, observed)
    stated = [Factor(name, _kind(config, name), periods) for name in assumptions.start]
    modelled = len(observed) - len(config.derived_columns)
    return [*observed[:modelled], *stated, *observed[modelled:]]


def _periods_per_year(assumptions: Assumptions, observed: Sequence[Factor]) -> float:
    stated, in_data = assumptions.periods_per_year, sorted({f.periods_per_year for f in observed})
    if stated is None and len(in_data) == 1:
        return in_data[0]
    if stated is not None and (stated in in_data or not in_data):
        return stated
    if in_data:
        choices = " or ".join(f"{periods:g}" for periods in in_data)
        message = f"all factors step together, so set this to the data's {choices}"
    else:
        message = "without data this key is required: 252 for daily steps, or 12 for monthly ones"
    raise problem(message, "assumptions", "periods_per_year")


def _kind(config: "Config", name: str) -> FactorKind:
    """Return the stated kind, or the only one that the model takes, or the default of data."""
    if name in config.assumptions.kind:
        return config.assumptions.kind[name]
    model = config.model_of(name)
    if not isinstance(model, Auto) and len(model.kinds) == 1:
        return model.kinds[0]
    return "level" if config.reverts(name) else "price"


def parameter_sources(
    config: "Config", model: StatedModel, factors: Sequence[Factor], index: int
) -> dict[str, str]:
    """Return the source of each parameter that has a value. As in a fit, assumptions come first."""
    factor, assumptions = factors[index], config.assumptions
    defaults = model.default_parameters(factor, assumptions.start[factor.name])
    sources = {name: default.source for name, default in defaults.items()}
    sources |= dict.fromkeys(model.fixed, FIXED)
    if model.drift_parameter and index in config.drift_plans(factors):
        sources[model.drift_parameter] = DRIFT
    if model.volatility_parameter and factor.name in assumptions.volatility:
        sources[model.volatility_parameter] = VOLATILITY
    return {p.name: sources[p.name] for p in model.parameters() if p.name in sources}


def check_stated_factors(config: "Config", factors: Sequence[Factor]) -> None:
    """Raise a validation problem unless every factor without history is fully described."""
    assumptions = config.assumptions
    if not assumptions.start:
        return
    check_names(assumptions.kind, list(assumptions.start), "assumptions", "kind")
    if config.data and assumptions.start_date:
        message = "paths start from the last date of the data; remove it, or set data.end"
        raise problem(message, "assumptions", "start_date")
    if not config.data and config.stress and config.stress.date:
        raise problem("a past date needs a history; use stress.volatility_scale", "stress", "date")
    if config.data and (joint := observed_config(config).joint_model):
        message = (
            f"{joint.name} models all factors together from their history, which "
            f"{listing(assumptions.start)} cannot join; use marginal models with a `dependence`"
        )
        raise problem(message, "model")
    for index, factor in enumerate(factors):
        if factor.name in assumptions.start:
            _check_factor(config, factors, index)
    _check_dependence(config, factors)


def _check_factor(config: "Config", factors: Sequence[Factor], index: int) -> None:
    factor = factors[index]
    name, model = factor.name, config.model_of(factor.name)
    if not isinstance(model, StatedModel) or model.needs_history:
        label = model.name if isinstance(model, Auto) else model.label
        message = (
            f"{label} needs a history, and {name} has none; give it a model such as gbm, component or "
            "vasicek, with parametric innovations"
        )
        raise problem(message, "factors", name)
    if factor.kind not in model.kinds:
        message = f"{model.name} is not a model for a {factor.kind}; choose another, or remove this"
        raise problem(message, "assumptions", "kind", name)
    if factor.kind == "price" and config.assumptions.start[name] <= 0:
        message = f"a price must be positive; if it is a level, set assumptions.kind.{name}: level"
        raise problem(message, "assumptions", "start", name)
    sources = parameter_sources(config, model, factors, index)
    if missing := [p.name for p in model.parameters() if p.name not in sources]:
        suppliers = {model.volatility_parameter: VOLATILITY}
        if factor.kind == "price":
            suppliers[model.drift_parameter] = DRIFT
        hints = "".join(f", or {suppliers[key]} for {key}" for key in missing if key in suppliers)
        message = (
            f"{name} has no history, so {model.label} needs a value for {', '.join(missing)}; set "
            f"factors.{name}.fixed{hints}"
        )
        raise problem(message, "factors", name)


def _check_dependence(config: "Config", factors: Sequence[Factor]) -> None:
    model = config.dependence_model(factors)
    assert isinstance(model, DependenceModel)
    with problem_at("dependence"):
        sized = model.for_factors([factor.name for factor in factors])
    if not model.takes_stated_factors:
        message = f"{model.label} needs every factor's history; use ccc or dcc"
        raise problem(message, "dependence")
    observed = [factor.name for factor in factors if factor.name not in config.assumptions.start]
    if len(observed) > 1:
        estimated = model.model_copy(update={"fixed": {}}).for_factors(observed)
        if len(sized.parameters()) > len(estimated.parameters()):
            message = f"{model.label} has parameters for each factor to estimate; use the t copula"
            raise problem(message, "dependence")
    elif missing := [p.name for p in sized.parameters() if p.name not in model.fixed]:
        message = (
            f"fewer than two factors have a history, so {model.label} needs a value for "
            f"{', '.join(missing)}; set dependence.fixed, or remove `dependence` for a Gaussian copula"
        )
        raise problem(message, "dependence")


def holds_stated_factors(config: "Config") -> bool:
    """Tell whether the portfolio has a position in a factor without history."""
    if not config.portfolio:
        return False
    named = [name for row in config.portfolio.rows for name in (row.factor, row.volatility)]
    named += [*config.portfolio.fx.values(), *config.portfolio.benchmark]
    return any(name in config.assumptions.start for name in named)


def observed_config(config: "Config") -> "Config":
    """Return the config that fits and tests the factors with a history, as if there were no others."""
    if not (stated := config.assumptions.start):
        return config
    limits_kept = [limit for limit in config.risk.limits if limit.factor not in stated]
    # Every section that is not named here takes its default, and so speaks of no factor.
    return config.model_construct(
        **{key: getattr(config, key) for key in _ESTIMATION_SECTIONS},
        factors={name: model for name, model in config.factors.items() if name not in stated},
        simulation=config.simulation.model_copy(update={"drift": None}),
        portfolio=None if holds_stated_factors(config) else config.portfolio,
        risk=config.risk.model_copy(update={"limits": limits_kept}),
        stress=config.stress and Stress(date=config.stress.date),
    )
