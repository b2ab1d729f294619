"""From a history to a fit."""

import math
from typing import Any

from volsim.calibration.fit import FactorFit, Fit, PartFit
from volsim.calibration.summary import summarise
from volsim.config.settings import Config
from volsim.data.history import History
from volsim.models.book import Book
from volsim.models.interfaces import Model, State
from volsim.models.parameters import Estimate
from volsim.models.sampling import bootstrapped
from volsim.version import __version__


def calibrate(config: Config, history: History, book: Book) -> Fit:
    estimate = book.fit(history, config.calibration)
    filtered = book.filter(estimate, history)
    if config.calibration.standard_errors == "bootstrap":
        estimate = bootstrapped(book, estimate, filtered.state, history, config.calibration)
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
    return Fit(
        version=__version__,
        converged=all(part.converged for part in estimate),
        warnings=[*history.warnings, *warnings],
        log_likelihood=total,
        aic=None if total is None else -2 * total + 2 * count,
        bic=None if total is None else -2 * total + count * math.log(days),
        config=config,
        factors=factors,
        dependence=PartFit(**dependence),
        history=summarise(history, [law.volatility for law in filtered.predictives]),
    )


def _part(model: Model, estimate: Estimate, state: State) -> dict[str, Any]:
    options = model.model_dump(mode="json", exclude={"name", "fixed"})
    described = {"model": model.name, "label": model.label, "options": options}
    return {**dict(estimate), **described, "state": state}
