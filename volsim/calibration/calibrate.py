"""From a config and a history to a fit."""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from volsim.calibration.fit import (
    FactorFit,
    Fit,
    ParameterOrigin,
    PartFit,
    PastState,
    Selection,
    property_fields,
)
from volsim.calibration.matching import (
    require_same_curves,
    require_same_factors,
    require_same_models,
)
from volsim.calibration.no_history import with_stated_factors, without_stated_factors
from volsim.calibration.selection import resolve_auto
from volsim.calibration.summary import recent_changes, recent_measures, summarise
from volsim.config.auto import Auto
from volsim.config.no_history import observed_config
from volsim.config.settings import Config
from volsim.core.errors import InputError, listing
from volsim.core.version import __version__
from volsim.data.history import FEWEST_CHANGES, History
from volsim.data.overlap import longer_step_warnings
from volsim.models.base.model import Model
from volsim.models.base.multivariate import Estimates, Mapper, MultivariateModel, Sections
from volsim.models.base.parameters import Estimate, information_criteria
from volsim.models.estimation.sampling import bootstrapped


def fit_history(config: Config, history: History, mapper: Mapper = map) -> Fit:
    """Fit the config's models. Fits that do not depend on each other go through `mapper`."""
    observed = _estimated(observed_config(config), history, mapper) if history.series else None
    return with_stated_factors(observed, config)


def _estimated(config: Config, history: History, mapper: Mapper) -> Fit:
    config, selections = resolve_auto(config, history, mapper)
    model = config.multivariate_model(history.factors)
    estimates = model.fit(history, config.calibration, mapper)
    if config.calibration.standard_errors == "bootstrap":
        state = model.filter(estimates, history).state
        estimates = bootstrapped(model, estimates, state, history, config.calibration, mapper)
    return _assemble(config, history, estimates, selections)


def reuse_parameters(earlier: Fit, config: Config, history: History) -> Fit:
    """Return an earlier fit's parameters with the state that they give on this history.

    The factors without history are taken from the config alone.
    """
    if not history.series:
        raise InputError("the config has no data, so no parameter is estimated; drop --reuse")
    observed = _reused(without_stated_factors(earlier), observed_config(config), history)
    return with_stated_factors(observed, config)


def _reused(earlier: Fit, config: Config, history: History) -> Fit:
    require_same_factors(earlier, history.factors)
    selections = {name: f.selection for name, f in earlier.factors.items() if f.selection}
    chosen = {
        name: earlier.config.factors[name]
        for name in selections
        if isinstance(config.model_of(name), Auto)
    }
    config = config.model_copy(update={"factors": config.factors | chosen})
    config, _ = resolve_auto(config, history)
    fitted = earlier.restore()
    require_same_curves(earlier.config, config)
    require_same_models(fitted.model, config.multivariate_model(history.factors))
    further = {name: part.estimate for name, part in earlier.curves.items()}
    sections = Sections.of(
        [part.estimate for part in (*earlier.factors.values(), earlier.dependence)], further
    )
    last_date = max(factor.last_date or "" for factor in earlier.factors.values()) or None
    assert earlier.history.sha256
    origin = earlier.reused or ParameterOrigin(sha256=earlier.history.sha256, last_date=last_date)
    fit = _assemble(config, history, fitted.estimates, selections, sections)
    return fit.model_copy(update={"reused": origin, "aic": earlier.aic, "bic": earlier.bic})


def _section_models(model: MultivariateModel[Any]) -> list[Model]:
    return [*model.factor_models, model.dependence_model]


def _assemble(
    config: Config,
    history: History,
    estimates: Estimates,
    selections: Mapping[str, Selection],
    sections: Sections[Estimate] | None = None,
) -> Fit:
    """Filter the history under the estimates, and record everything that a fit holds.

    Reused estimates come with their `sections`, whose likelihoods are those of an earlier history.
    """
    model = config.multivariate_model(history.factors)
    filtered = model.filter(estimates, history)
    sections = sections or model.to_sections(estimates, history, filtered.predictives)
    states = model.state_to_sections(filtered.state)
    *factor_parts, dependence_part = zip(_section_models(model), sections, states, strict=True)
    factors = {
        series.factor.name: FactorFit.of(
            *part,
            kind=series.factor.kind,
            observations=len(series),
            first_date=series.first_date,
            last_date=series.last_date,
            last=float(series.levels[-1]),
            periods_per_year=series.factor.periods_per_year,
            measures=list(series.measures),
            selection=selections.get(series.factor.name),
            **property_fields(properties),
        )
        for series, part, properties in zip(
            history.series, factor_parts, model.properties(estimates), strict=True
        )
    }
    warnings = list(history.warnings)
    starts, stops = history.shared_spans
    if (model.steps_taken(history) != stops - starts).any():
        warnings += longer_step_warnings(history)
    for component, estimate in zip(model.components, estimates, strict=True):
        warnings += [f"{component.subject}: {text}" for text in estimate.warnings]

    terms = [section.log_likelihood for section in sections if section.log_likelihood is not None]
    total = math.fsum(terms) if len(terms) > len(factors) else None
    count, days = sum(section.estimated for section in sections), max(map(len, history.series))
    criteria = {} if total is None else information_criteria(total, count, days)
    past = None
    if config.stress and (date := config.stress.date):
        past, closed_day_warnings = _past_state(model, estimates, history, date)
        warnings += closed_day_warnings
    return Fit(
        version=__version__,
        converged=all(estimate.converged for estimate in estimates),
        warnings=warnings,
        log_likelihood=total,
        aic=criteria.get("aic"),
        bic=criteria.get("bic"),
        config=config,
        factors=factors,
        curves={
            name: PartFit.of(part, sections.further[name], states.further[name])
            for name, part in model.further_models.items()
        },
        dependence=PartFit.of(*dependence_part),
        history=summarise(
            history, [predictive.volatility for predictive in filtered.predictives], config.curves
        ),
        past=past,
    )


def _past_state(
    model: MultivariateModel[Any], estimates: Estimates, history: History, date: datetime.date
) -> tuple[PastState, list[str]]:
    """Return the state at the close of `stress.date`, with a warning if that was no trading day."""
    until = history.between(None, np.datetime64(date) + np.timedelta64(1, "D"))
    for whole, part in zip(history.series, until.series, strict=True):
        if not whole.dated or len(part) < FEWEST_CHANGES or np.datetime64(date) > whole.dates[-1]:
            span = (
                f"run from {whole.first_date} to {whole.last_date}"
                if whole.dated
                else "have no dates"
            )
            raise InputError(
                f"stress.date is {date}, but the data of {whole.factor.name} {span}; choose another"
            )
    closed: dict[str, list[str]] = {}
    for part in until.series:
        if (used := str(part.last_date)[:10]) != str(date):
            closed.setdefault(used, []).append(part.factor.name)
    states = model.state_to_sections(model.filter(estimates, until).state)
    past = PastState(
        date=date,
        states=list(states),
        curves=dict(states.further),
        recent=list(map(recent_changes, until.series)),
        recent_measures=list(map(recent_measures, until.series)),
    )
    return past, [
        f"stress.date: {date} is not in the data of {listing(names)}, so {used} is used"
        for used, names in closed.items()
    ]
