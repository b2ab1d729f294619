"""A fit in a form that a person can read: what `Fit.summary` returns."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from volsim.core.errors import listing
from volsim.core.records import Record

if TYPE_CHECKING:
    from volsim.calibration.fit import Fit, PartFit

PARAMETER_HEADINGS = ("parameter", "estimate", "standard error", "t-statistic")
VOLATILITY_HEADINGS = (
    "factor",
    "observations",
    "persistence",
    "half-life",
    "long-run",
    "historical",
)
_ON_BOUND = "on a bound"


class ParameterSummary(Record):
    """One parameter's estimate and standard error."""

    name: str
    estimate: float
    standard_error: float | None
    note: str
    """Why there is no standard error, if the parameter is stated or on a bound, and else empty."""

    @property
    def is_on_bound(self) -> bool:
        return self.note == _ON_BOUND

    def cells(self) -> list[str]:
        """Return the row of a table under `PARAMETER_HEADINGS`."""
        cells = [self.name, f"{self.estimate:.5g}"]
        if not (error := self.standard_error):
            return [*cells, self.note or "-", "-"]
        return [*cells, f"{error:.3g}", f"{self.estimate / error:.1f}"]


class ModelSummary(Record):
    """The parameters of one factor's model, or of the dependence model."""

    subject: str
    model: str
    parameters: list[ParameterSummary]


class VolatilitySummary(Record):
    """One factor's volatility under its model, beside that of its history.

    Volatilities are annualised by the root of time. A price's is a fraction, and a level's is in
    the level's own unit. A figure is None if the model does not define it.
    """

    factor: str
    is_price: bool
    observations: int
    persistence: float | None
    half_life: float | None
    """The number of steps in which a shock loses half of its effect."""
    long_run: float | None
    historical: float | None
    infinite: list[str]
    """The names of the fit's properties that are infinite."""

    def cells(self) -> list[str]:
        """Return the row of a table under `VOLATILITY_HEADINGS`."""

        def cell(value: float | None, pattern: str, name: str) -> str:
            if value is None:
                return "infinite" if name in self.infinite else "-"
            return format(value, pattern)

        unit = ".1%" if self.is_price else ".4g"
        return [
            self.factor,
            f"{self.observations:,}",
            cell(self.persistence, ".4f", "persistence"),
            cell(self.half_life, ",.1f", "half_life"),
            cell(self.long_run, unit, "long_run_volatility"),
            "no history" if self.historical is None else format(self.historical, unit),
        ]


class FitSummary(Record):
    """The main figures of a fit. Printing it gives a table."""

    converged: bool
    first_date: str | None
    last_date: str | None
    log_likelihood: float | None
    aic: float | None
    bic: float | None
    models: list[ModelSummary]
    volatilities: list[VolatilitySummary]
    warnings: list[str]
    step_name: str = "step"
    """What one step is called, such as "day" or "month"."""

    @classmethod
    def of(cls, fit: "Fit") -> "FitSummary":
        """Collect the main figures of a fit."""
        multivariate = fit.multivariate_model()
        sections: list[tuple[str, PartFit]] = [
            *fit.factors.items(),
            *fit.curves.items(),
            ("dependence", fit.dependence),
        ]
        models = [
            *multivariate.factor_models,
            *multivariate.further_models.values(),
            multivariate.dependence_model,
        ]
        factors = fit.factors.values()
        return cls(
            converged=fit.converged,
            first_date=min((f.first_date for f in factors if f.first_date), default=None),
            last_date=max((f.last_date for f in factors if f.last_date), default=None),
            log_likelihood=fit.log_likelihood,
            aic=fit.aic,
            bic=fit.bic,
            models=[
                ModelSummary(
                    subject=subject,
                    model=section.label,
                    parameters=list(_parameters(section, list(model.fixed))),
                )
                for (subject, section), model in zip(sections, models, strict=True)
            ],
            volatilities=[_volatility(fit, name) for name in fit.factors],
            warnings=fit.warnings,
            step_name=fit.clock.step_name,
        )

    def __str__(self) -> str:
        return "\n".join(self._lines())

    __repr__ = __str__

    def opening(self) -> list[str]:
        """Return the sentences that say whether the fit converged, on what, and how well it fits."""
        verdict = "The fit converged" if self.converged else "The fit did NOT converge"
        span = f" on data from {self.first_date} to {self.last_date}" if self.last_date else ""
        stated = [row.factor for row in self.volatilities if not row.observations]
        lines = []
        if len(stated) < len(self.volatilities):
            lines.append(f"{verdict}{span}.")
        if stated:
            lines.append(
                f"Nothing was estimated for {listing(stated)}, for which there is no history."
            )
        criteria = {"Log-likelihood": self.log_likelihood, "AIC": self.aic, "BIC": self.bic}
        if self.log_likelihood is not None:
            lines.append(
                ", ".join(f"{name} {x:,.1f}" for name, x in criteria.items() if x is not None)
            )
        if plain := {model.model for model in self.models[:-1] if not model.parameters}:
            lines.append(
                f"Factors under {', '.join(sorted(plain))} have no parameters of their own."
            )
        return lines

    def volatility_title(self) -> str:
        return f"Volatility a year, with the half-life of a shock in {self.step_name}s"

    def _lines(self) -> Iterator[str]:
        yield from self.opening()
        for model in self.models:
            if model.parameters:
                yield from ("", f"{model.subject}: {model.model}")
                yield from _table(PARAMETER_HEADINGS, [row.cells() for row in model.parameters])
        yield from ("", self.volatility_title())
        yield from _table(VOLATILITY_HEADINGS, [row.cells() for row in self.volatilities])
        if self.warnings:
            yield from ("", *(f"Warning: {warning}" for warning in self.warnings))


def _parameters(section: "PartFit", fixed: Sequence[str]) -> Iterator[ParameterSummary]:
    stated = dict.fromkeys(fixed, "fixed") | getattr(section, "sources", {})
    for name, estimate in section.parameters.items():
        note = _ON_BOUND if name in section.on_bound else ""
        yield ParameterSummary(
            name=name,
            estimate=estimate,
            standard_error=section.standard_errors.get(name),
            note=stated.get(name, note),
        )


def _volatility(fit: "Fit", name: str) -> VolatilitySummary:
    factor, history = fit.factors[name], fit.history.factors.get(name)
    root_of_time = math.sqrt(factor.periods_per_year)
    long_run = factor.properties.get("long_run_volatility")
    return VolatilitySummary(
        factor=name,
        is_price=factor.kind == "price",
        observations=factor.observations,
        persistence=factor.properties.get("persistence"),
        half_life=factor.properties.get("half_life"),
        long_run=None if long_run is None else long_run * root_of_time,
        historical=history.moments.std * root_of_time if history else None,
        infinite=factor.infinite,
    )


def _table(headings: Sequence[str], rows: list[list[str]]) -> Iterator[str]:
    """Lay rows out in columns, the first aligned to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for label, *figures in (headings, ["-" * width for width in widths], *rows):
        aligned = map(str.rjust, figures, widths[1:])
        yield "  " + "  ".join([label.ljust(widths[0]), *aligned])
