"""What the models built from one univariate GARCH fit a series have in common."""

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


class Garches(LagOrders, MultivariateGarch):
    """Each series of x has a Gaussian GARCH variance, whose parameters end in the series' name."""

    targeted: ClassVar[bool] = False
    """Each long-run variance is one, and omega is no parameter."""

    @property
    def series_names(self) -> Sequence[str]:
        return self.names

    @property
    def row_names(self) -> Sequence[str]:
        """The parameter in each row of a diagonal VEC's table. One beyond p or q is zero."""
        lags = zip(*(lag_names(name, max(self.orders)) for name in ("alpha", "beta")), strict=True)
        return ["omega", *(name for lag in lags for name in lag)]

    def _each(self) -> list[Parameter]:
        omega = [] if self.targeted else [replace(OMEGA, power=0)]
        return [*omega, *lagged(ALPHA, self.p), *lagged(BETA, self.q)]

    def parameters(self) -> Sequence[Parameter]:
        each = self._each()
        return [replace(p, name=f"{p.name}_{own}") for own in self.series_names for p in each]

    def constraints(self) -> Sequence[Constraint]:
        return [
            Constraint(f"the persistence of {own} <= 1", functools.partial(self._room, own))
            for own in self.series_names
        ]

    def _room(self, own: str, values: Values) -> float:
        return 1 - sum(values.get(f"{name}_{own}", 0.0) for name in self.row_names[1:])

    def diagonals(self, values: Values) -> Matrix:
        """A row for each of `row_names`, a column a series."""
        rows = np.array(
            [[values.get(f"{n}_{own}", 0.0) for own in self.series_names] for n in self.row_names]
        )
        if self.targeted:
            rows[0] = 1 - rows[1:].sum(axis=0)
        return rows

    def fit_each(self, x: Matrix, calibration: Calibration) -> Estimate:
        """The fits as one estimate, in which the errors of different series are uncorrelated."""
        values: dict[str, float] = {}
        stems, fits, blocks, on_bound, warnings = [p.name for p in self._each()], [], [], [], []
        for own, column in zip(self.series_names, x.T, strict=True):
            fixed = {s: self.fixed[f"{s}_{own}"] for s in stems if f"{s}_{own}" in self.fixed}
            plain = Garch(
                p=self.p,
                q=self.q,
                mean="zero",
                innovations="normal",
                variance_targeting=self.targeted,
            )
            with error_context(own):
                fit = plain.model_copy(update={"fixed": fixed}).fit(
                    Series.of_changes(Factor(own, "level"), column), calibration
                )
            fits.append(fit)
            values |= {f"{stem}_{own}": fit.parameters[stem] for stem in stems}
            on_bound += [f"{t}_{own}" if t in stems else f"{own}: {t}" for t in fit.on_bound]
            warnings += [f"{own}: {text}" for text in fit.warnings]
            kept = [list(fit.parameters).index(stem) for stem in stems]
            if fit.covariance:
                blocks.append(np.array(fit.covariance)[np.ix_(kept, kept)])
            elif len(fixed) == len(stems):
                blocks.append(np.zeros((len(stems), len(stems))))
        found = Estimate(
            parameters=values,
            standard_errors=dict.fromkeys(values),
            converged=all(fit.converged for fit in fits),
            on_bound=on_bound,
            estimated=len(values) - len(self.fixed),
            warnings=warnings,
        )
        if len(blocks) < len(fits):
            return found
        matrix = np.asarray(scipy.linalg.block_diag(*blocks), float)
        return with_covariance(found, matrix, self.parameters(), calibration.confidence)
