"""From a history to a fit."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from volsim.calibration.fit import FactorFit, Fit, Origin, PartFit, PastState
from volsim.calibration.summary import recent_changes, recent_measures, summarise
from volsim.config.auto import Auto, Selection
from volsim.config.settings import Config
from volsim.data.cleaning import FEWEST_CHANGES
from volsim.data.history import History
from volsim.errors import InputError, listing
from volsim.models.book import Book, Mapper, Parts
from volsim.models.interfaces import Model, State
from volsim.models.parameters import Estimate, information_criteria
from volsim.models.sampling import bootstrapped
from volsim.version import __version__


def calibrate(config: Config, history: History, mapper: Mapper = map) -> Fit:
    config, reasons = config.resolved(history, mapper)
    book = config.book(history.factors)
    estimate = book.fitting_by(mapper).fit(history, config.calibration)
    if config.calibration.standard_errors == "bootstrap":
        state = book.filter(estimate, history).state
        estimate = bootstrapped(book, estimate, state, history, config.calibration, mapper)
    return _described(config, history, estimate, reasons)


def refiltered(old: Fit, config: Config, history: History) -> Fit:
    """An earlier fit's parameters, with the state that they give on this history."""
    earlier = old.book()
    now, then = (
        [replace(factor, measures=()) for factor in own]
        for own in (history.factors, earlier.factors)
    )
    if now != then:
        found, expected = (
            listing(f"{f.name} ({f.kind}, {f.periods_per_year:g} a year)" for f in own)
            for own in (now, then)
        )
        raise InputError(f"the data hold {found}, but the reused fit {expected}; calibrate afresh")
    reasons = {name: part.selection for name, part in old.factors.items() if part.selection}
    chosen = {
        name: old.config.factors[name]
        for name in reasons
        if isinstance(config.factors.get(name, config.model), Auto)
    }
    config = config.model_copy(update={"factors": config.factors | chosen})
    config, _ = config.resolved(history)
    for asked, fitted in zip(config.book(history.factors).models, earlier.models, strict=True):
        if asked != fitted:
            raise InputError(
                f"the config asks for {asked.label}, but the reused fit is of "
                f"{fitted.label} or fixes other values; calibrate afresh"
            )
    estimate = Parts.of(
        [
            Estimate(**{key: getattr(part, key) for key in Estimate.model_fields})
            for part in old.parts
        ]
    )
    last_date = max(part.last_date or "" for part in old.factors.values()) or None
    origin = old.reused or Origin(sha256=old.history.sha256, last_date=last_date)
    kept = {"reused": origin, "aic": old.aic, "bic": old.bic}
    return _described(config, history, estimate, reasons).model_copy(update=kept)


def _described(
    config: Config, history: History, estimate: Parts[Estimate], reasons: Mapping[str, Selection]
) -> Fit:
    book = config.book(history.factors)
    filtered = book.filter(estimate, history)
    *margins, dependence = map(_part, book.models, estimate, filtered.state)
    factors = {
        series.factor.name: FactorFit(
            **part,
            kind=series.factor.kind,
            observations=len(series),
            first_date=series.first_date,
            last_date=series.last_date,
            last=float(series.levels[-1]),
            periods_per_year=series.factor.periods_per_year,
            measures=list(series.measures),
            selection=reasons.get(series.factor.name),
            properties={key: None if x == math.inf else x for key, x in properties.items()},
            infinite=[key for key, x in properties.items() if x == math.inf],
        )
        for series, part, properties in zip(
            history.series, margins, book.properties(estimate), strict=True
        )
    }
    subjects = zip([*factors, "dependence"], estimate, strict=True)
    warnings = [f"{subject}: {text}" for subject, part in subjects for text in part.warnings]

    terms = [part.log_likelihood for part in estimate if part.log_likelihood is not None]
    total = math.fsum(terms) if len(terms) > len(factors) else None
    count, days = sum(part.estimated for part in estimate), max(map(len, history.series))
    criteria = {} if total is None else information_criteria(total, count, days)
    date = config.stress and config.stress.date
    return Fit(
        version=__version__,
        converged=all(part.converged for part in estimate),
        warnings=[*history.warnings, *warnings],
        log_likelihood=total,
        aic=criteria.get("aic"),
        bic=criteria.get("bic"),
        config=config,
        factors=factors,
        dependence=PartFit(**dependence),
        history=summarise(history, [law.volatility for law in filtered.predictives]),
        past=_past_state(book, estimate, history, date) if date else None,
    )


def _past_state(
    book: Book, estimate: Parts[Estimate], history: History, date: datetime.date
) -> PastState:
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
    states = list(book.filter(estimate, until).state)
    return PastState(
        date=date,
        states=states,
        recent=list(map(recent_changes, until.series)),
        recent_measures=list(map(recent_measures, until.series)),
    )


def _part(model: Model, estimate: Estimate, state: State) -> dict[str, Any]:
    options = model.model_dump(mode="json", exclude={"name", "fixed"})
    described = {"model": model.name, "label": model.label, "options": options}
    return {**dict(estimate), **described, "state": state}
