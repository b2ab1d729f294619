"""Adding the factors without history to the fit of those with one, and taking them out again.

The factors with a history are always fitted alone, so the others cannot disturb their estimates.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

from volsim.calibration.fit import FactorFit, Fit, PartFit, PastState, property_fields
from volsim.calibration.summary import HistorySummary
from volsim.config import no_history
from volsim.config.settings import Config
from volsim.core.errors import InputError, error_context
from volsim.core.version import __version__
from volsim.data.history import Factor
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.parameters import Estimate
from volsim.models.base.state import State
from volsim.models.base.stated import StatedModel

T = TypeVar("T")


def with_stated_factors(observed: Fit | None, config: Config) -> Fit:
    """Return the fit of all the config's factors, given that of the ones with a history, if any."""
    if observed and not config.assumptions.start:
        return observed
    if observed:  # it holds the choices of `auto`
        config = config.model_copy(update={"factors": config.factors | observed.config.factors})
    factors = no_history.all_factors(config, observed.risk_factors if observed else [])
    stated = _stated_sections(config, factors)
    sections = (observed.factors if observed else {}) | stated
    model = _dependence_model(config, factors)
    estimated = observed.dependence if observed and len(observed.factors) > 1 else None
    with error_context("dependence"):
        dependence = _dependence_section(model, estimated)
    parts: dict[str, Any] = {
        "config": config,
        "factors": {factor.name: sections[factor.name] for factor in factors},
        "dependence": dependence,
        "warnings": [*(observed.warnings if observed else []), *_warnings(stated)],
    }
    if observed is None:
        nothing = HistorySummary(sha256=None, shared_observations=0, correlation=None, factors={})
        unfitted = dict.fromkeys(("log_likelihood", "aic", "bic"))
        return Fit(version=__version__, converged=True, history=nothing, **unfitted, **parts)
    if past := observed.past:
        state = dependence.state
        if estimated:
            state = model.resized(estimated, past.states[-1])[1]
        parts["past"] = _rearranged(past, list(observed.factors), parts["factors"], state)
    return observed.model_copy(update=parts)


def without_stated_factors(fit: Fit) -> Fit:
    """Return the part of a fit that was estimated. It has no past state."""
    if not fit.config.assumptions.start:
        return fit
    if not fit.history.factors:
        raise InputError(
            "the fit was made without data, so it holds no estimates; calibrate afresh"
        )
    config = no_history.observed_config(fit.config)
    factors = [factor for factor in fit.risk_factors if factor.name in fit.history.factors]
    if len(factors) > 1:
        dependence = _dependence_section(_dependence_model(config, factors), fit.dependence)
    else:
        alone = Estimate(parameters={}, log_likelihood=0.0)
        dependence = PartFit.of(registry.NO_DEPENDENCE(), alone, {})
    kept = {factor.name: fit.factors[factor.name] for factor in factors}
    return fit.model_copy(
        update={"config": config, "factors": kept, "dependence": dependence, "past": None}
    )


def with_config(fit: Fit, config: Config) -> Fit:
    """Give a fit an overridden config, and let its factors without history follow the assumptions."""
    before, after = fit.config.assumptions, config.assumptions
    for key in ("kind", "periods_per_year"):
        if getattr(before, key) != getattr(after, key):
            raise InputError(f"it is too late to change assumptions.{key}; calibrate again")
    if list(before.start) != list(after.start):
        raise InputError(
            "it is too late to change which factors assumptions.start names; calibrate again"
        )
    changed = fit.model_copy(update={"config": config})
    if (before, fit.config.simulation.drift) == (after, config.simulation.drift):
        return changed
    stated = _stated_sections(config, fit.risk_factors)
    outdated = _warnings({name: fit.factors[name] for name in stated})
    warnings = [*(text for text in fit.warnings if text not in outdated), *_warnings(stated)]
    factors, past = fit.factors | stated, fit.past
    if past:
        past = _rearranged(past, list(fit.factors), factors, past.states[-1])
    return changed.model_copy(update={"factors": factors, "warnings": warnings, "past": past})


def _warnings(sections: dict[str, FactorFit]) -> list[str]:
    return [f"{name}: {text}" for name, section in sections.items() for text in section.warnings]


def _stated_sections(config: Config, factors: Sequence[Factor]) -> dict[str, FactorFit]:
    sections = {}
    for index, factor in enumerate(factors):
        if factor.name in config.assumptions.start:
            with error_context(factor.name):
                try:
                    sections[factor.name] = _stated_section(config, factors, index)
                except ValueError as error:  # the parameters or the level do not suit the model
                    raise InputError(str(error)) from None
    return sections


def _stated_section(config: Config, factors: Sequence[Factor], index: int) -> FactorFit:
    factor, assumptions = factors[index], config.assumptions
    model, level = config.model_of(factor.name), assumptions.start[factor.name]
    assert isinstance(model, StatedModel)
    model.check_start(factor, level)
    sources = no_history.parameter_sources(config, model, factors, index)
    drifts = [name for name, source in sources.items() if source == no_history.DRIFT]
    values = {name: each.value for name, each in model.default_parameters(factor, level).items()}
    # The drift's parameter may depend on the volatility, so it is zero until that is known.
    values |= model.fixed | dict.fromkeys(drifts, 0.0)
    if no_history.VOLATILITY in sources.values():
        volatility = assumptions.volatility[factor.name] / math.sqrt(factor.periods_per_year)
        with error_context(no_history.VOLATILITY):
            estimate = model.stated_with_volatility(values, factor, level, volatility)
    else:
        estimate = model.stated_estimate(values, factor)
    for name in drifts:
        rate = config.drift_plans(factors)[index].rates(0, 1).item() * factor.periods_per_year
        drift = {name: model.drift_value(estimate, factor, rate)}
        estimate = model.stated_estimate(estimate.parameters | drift, factor)
    state = model.long_run_state(estimate, factor, level)
    model.check(estimate, state)
    estimate = estimate.warned(*model.unit_warnings(level), *model.cautions(estimate))
    return FactorFit.of(
        model,
        estimate,
        state,
        kind=factor.kind,
        observations=0,
        first_date=None,
        last_date=None,
        last=level,
        periods_per_year=factor.periods_per_year,
        sources=sources,
        **property_fields(model.properties(estimate, factor)),
    )


def _dependence_model(config: Config, factors: Sequence[Factor]) -> DependenceModel:
    """Return the dependence model, sized for every factor but the columns that curves write."""
    model = config.multivariate_model(factors).dependence_model
    assert isinstance(model, DependenceModel)
    return model


def _dependence_section(model: DependenceModel, estimated: PartFit | None) -> PartFit:
    """Fit an estimated section to the model's factors, or else make one from the fixed parameters."""
    if estimated:
        estimate, state = model.resized(estimated.estimate, estimated.state)
    else:
        estimate, state = model.uncorrelated()
    try:
        model.check(estimate, state)
    except ValueError as error:
        raise InputError(f"with the factors that have no history, {error}; use dcc") from None
    return PartFit.of(model, estimate, state)


def _rearranged(
    past: PastState, names: Sequence[str], sections: dict[str, FactorFit], dependence: State
) -> PastState:
    """Lay out a past state of the named factors for these sections. Stated ones keep today's."""

    def laid_out(values: Sequence[T], absent: T) -> list[T]:
        known = dict(zip(names, values, strict=False))
        return [known.get(name, absent) for name in sections]

    states = zip(laid_out(past.states, {}), sections.values(), strict=True)
    return past.model_copy(
        update={
            "states": [*(then if f.has_history else f.state for then, f in states), dependence],
            "recent": laid_out(past.recent, []),
            "recent_measures": laid_out(past.recent_measures, {}),
        }
    )
