"""The base of the joint models that start from a univariate GARCH fit to each series."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import scipy

from volsim.core.errors import error_context
from volsim.data.history import Factor, Series
from volsim.models.base.parameters import (
    Calibration,
    Constraint,
    Estimate,
    Parameter,
    Values,
    lag_names,
    lagged,
)
from volsim.models.estimation.maximum_likelihood import with_covariance
from volsim.models.garch.garch import Garch
from volsim.models.garch.lagged import ALPHA, BETA, OMEGA, LagOrders
from volsim.models.joint.multivariate_garch import MultivariateGarch
from volsim.numerics.arrays import Matrix


class PerSeriesGarch(LagOrders, MultivariateGarch):
    """A model in which each series of x has a Gaussian GARCH variance.

    The name of each parameter ends in the name of its series.
    """

    targeted: ClassVar[bool] = False
    """Whether each long-run variance is targeted at one, so that omega is not a parameter."""

    @property
    def series_names(self) -> Sequence[str]:
        """The names of the series of x, which by default are those of the factors."""
        return self.names

    @property
    def row_names(self) -> Sequence[str]:
        """The parameter in each row of a diagonal VEC's table. A lag beyond p or q is zero."""
        lags = zip(*(lag_names(name, max(self.orders)) for name in ("alpha", "beta")), strict=True)
        return ["omega", *(name for lag in lags for name in lag)]

    def _garch_parameters(self) -> list[Parameter]:
        """Return the parameters of one series, without its name."""
        omega = [] if self.targeted else [replace(OMEGA, power=0)]
        return [*omega, *lagged(ALPHA, self.p), *lagged(BETA, self.q)]

    def parameters(self) -> Sequence[Parameter]:
        stems = self._garch_parameters()
        return [
            replace(p, name=f"{p.name}_{series}") for series in self.series_names for p in stems
        ]

    def constraints(self) -> Sequence[Constraint]:
        return [
            Constraint(f"the persistence of {series} <= 1", functools.partial(self._slack, series))
            for series in self.series_names
        ]

    def _slack(self, series: str, values: Values) -> float:
        """Return one minus the persistence of a series."""
        return 1 - sum(values.get(f"{name}_{series}", 0.0) for name in self.row_names[1:])

    def diagonals(self, values: Values) -> Matrix:
        """Return the GARCH coefficients, with a row for each of `row_names` and a column a series."""
        rows = np.array(
            [
                [values.get(f"{n}_{series}", 0.0) for series in self.series_names]
                for n in self.row_names
            ]
        )
        if self.targeted:
            rows[0] = 1 - rows[1:].sum(axis=0)
        return rows

    def fit_each_series(self, x: Matrix, calibration: Calibration) -> Estimate:
        """Fit a GARCH to each column of x, and return the fits as one estimate.

        The estimation errors of different series are taken to be uncorrelated.
        """
        values: dict[str, float] = {}
        stems, fits, blocks, on_bound, warnings = (
            [p.name for p in self._garch_parameters()],
            [],
            [],
            [],
            [],
        )
        for series, column in zip(self.series_names, x.T, strict=True):
            fixed = {s: self.fixed[f"{s}_{series}"] for s in stems if f"{s}_{series}" in self.fixed}
            garch = Garch(
                p=self.p,
                q=self.q,
                mean="zero",
                innovations="normal",
                variance_targeting=self.targeted,
            )
            with error_context(series):
                fit = garch.model_copy(update={"fixed": fixed}).fit(
                    Series.of_changes(Factor(series, "level"), column), calibration
                )
            fits.append(fit)
            values |= {f"{stem}_{series}": fit.parameters[stem] for stem in stems}
            on_bound += [f"{t}_{series}" if t in stems else f"{series}: {t}" for t in fit.on_bound]
            warnings += [f"{series}: {text}" for text in fit.warnings]
            kept = [list(fit.parameters).index(stem) for stem in stems]
            if fit.covariance:
                blocks.append(np.array(fit.covariance)[np.ix_(kept, kept)])
            elif len(fixed) == len(stems):
                blocks.append(np.zeros((len(stems), len(stems))))
        estimate = Estimate(
            parameters=values,
            standard_errors=dict.fromkeys(values),
            converged=all(fit.converged for fit in fits),
            on_bound=on_bound,
            estimated=len(values) - len(self.fixed),
            warnings=warnings,
        )
        if len(blocks) < len(fits):
            return estimate
        matrix = np.asarray(scipy.linalg.block_diag(*blocks), float)
        return with_covariance(estimate, matrix, self.parameters(), calibration.confidence)
