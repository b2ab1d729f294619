"""BEKK on rotated residuals."""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.models.base.parameters import (
    Calibration,
    Constraint,
    Estimate,
    Parameter,
    Values,
    lag_names,
)
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DUAL, DualParameters, Likelihood
from volsim.models.joint.multivariate_garch import MultivariateGarch, whitened
from volsim.models.joint.recursion import ENTRYWISE, SANDWICH, Dynamics
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector
from volsim.numerics.jit import as_duals, kernel
from volsim.numerics.matrices import row_start

_MOST_FACTORS = {"scalar": 60, "diagonal": 20, "full": 5}
_LEAST_INTERCEPT = 1e-6  # as a share of the long-run covariance
_GUESSES = ((0.03, 0.96), (0.01, 0.985), (0.1, 0.8))  # a^2 and b^2


class BekkFamily(MultivariateGarch):
    """A normal mixture of BEKK covariances, which here has one component."""

    form: Literal["scalar", "diagonal", "full"] = Field(
        "diagonal", description="Whether A and B are multiples of I, diagonal, or any matrices."
    )

    headline = ("form",)

    @property
    def count(self) -> int:
        """Of the mixture's components."""
        return 1

    @property
    def most_factors(self) -> int:
        return _MOST_FACTORS[self.form]

    def levels(self, values: Values) -> Sequence[float]:
        """Each component's long-run variance of x."""
        return (1.0,)

    def shares(self, point: DualParameters) -> Cube:
        """The components' weights, then their levels, as duals."""
        return np.tile(np.eye(DUAL)[0], (2, 1, 1))

    def entry_names(self, matrix: str) -> Sequence[Sequence[str]]:
        """For each component, the parameter at each place of A or B, or "" where it is zero."""
        return _entry_names(matrix, self.count, self.form, self.names)

    def parameters(self) -> Sequence[Parameter]:
        # The sign of a whole matrix does not matter, so its first entry is not negative.
        reach, found = {"a": 1.0 if self.count == 1 else 3.0, "b": 1.0}, {}
        for matrix, end in reach.items():
            for k, names in enumerate(self.entry_names(matrix)):
                for place, name in enumerate(names):
                    key = matrix, k, 0 if self.form == "scalar" else place
                    if name and self.form == "full" and place:
                        found[key] = Parameter(name, search=(-end, end))
                    elif name:
                        found[key] = Parameter(name, search=(0, end), at_least=0)
        return list(found.values())

    def constraints(self) -> Sequence[Constraint]:
        found = {}
        for k, (a, b) in enumerate(zip(*map(self.entry_names, "ab"), strict=True)):
            level = f" / level_{k + 1}" * (self.count > 1)
            if self.form == "full" and a:
                text = f"I - A A'{level} - B B' is positive definite"
                found[text] = functools.partial(self._matrix_room, k, a, b)
                continue
            for pair in filter(all, zip(a, b, strict=True)):
                text = f"{pair[0]}^2{level} + {pair[1]}^2 < 1"
                found[text] = functools.partial(self._room, k, *pair)
        return [Constraint(text, slack) for text, slack in found.items()]

    def _room(self, k: int, a: str, b: str, values: Values) -> float:
        return 1 - values[a] ** 2 / self.levels(values)[k] - values[b] ** 2 - _LEAST_INTERCEPT

    def _matrix_room(self, k: int, a: Sequence[str], b: Sequence[str], values: Values) -> float:
        news, decay = np.reshape([values[name] for name in (*a, *b)], (2, len(self.names), -1))
        used = news @ news.T / self.levels(values)[k] + decay @ decay.T
        return 1 - float(np.linalg.eigvalsh(used)[-1]) - _LEAST_INTERCEPT

    def _dynamics(self, point: DualParameters) -> Dynamics:
        size, full = len(self.names), self.form == "full"
        a, b = (np.array([point.duals(own) for own in self.entry_names(m)]) for m in "ab")
        weights, levels = self.shares(point)
        tables = np.zeros((self.count, 3, size * size if full else row_start(size), DUAL))
        start = np.zeros((self.count, row_start(size), DUAL))
        _lay_out(size, full, levels, a, b, tables, start)
        return Dynamics(SANDWICH if full else ENTRYWISE, weights, tables, start)

    def dynamics(self, estimate: Estimate) -> Dynamics:
        return self._dynamics(DualParameters.at(estimate.parameters))

    def guesses(self) -> Sequence[Values]:
        return [self.uniform({}, a, b) for a, b in _GUESSES]

    def uniform(self, others: Values, news: float, decay: float) -> Values:
        """The parameters of a scalar model with this a^2 / level and b^2."""
        values = dict(others)
        for k, level in enumerate(self.levels(others)):
            for matrix, square in (("a", news * level), ("b", decay)):
                entries: Vector = np.sqrt(square) * np.eye(len(self.names)).ravel()
                values |= zip(self.entry_names(matrix)[k], entries.tolist(), strict=True)
        return values

    def likelihood(self, x: Matrix) -> Likelihood:
        return Likelihood(
            lambda point: self._dynamics(point).log_densities(x),
            self.parameters(),
            self.constraints(),
            self._starts(x),
            self.fixed,
            matched_moments=row_start(len(self.names)),
            every_start=self.count > 1 and self.form != "full",
        )

    def _starts(self, x: Matrix) -> Sequence[Values]:
        """The full form starts from the diagonal one's fit, and so never does worse."""
        if self.form != "full":
            return self.guesses()
        simpler = self.model_copy(update={"form": "diagonal", "fixed": {}})
        plain = Calibration(standard_errors="none")
        values = dict(maximum_likelihood.estimate(simpler.likelihood(x), plain).parameters)
        for matrix in "ab":
            for own, other in zip(*(m.entry_names(matrix) for m in (self, simpler)), strict=True):
                values |= zip(own, [values.get(name, 0.0) for name in other], strict=True)
        return [values, *self.guesses()] if self.fixed else [values]

    def fit_dynamics(
        self, standardised: Matrix, calibration: Calibration
    ) -> tuple[Estimate, Matrix]:
        x, loadings = whitened(standardised)
        return maximum_likelihood.estimate(self.likelihood(x), calibration), loadings


class Bekk(BekkFamily):
    """BEKK (Engle and Kroner, 1995): the covariance matrix clusters, and stays positive definite.

        r[t] = mean + Z x[t],  where x[t] is normal with covariance G[t]
        G[t] = I - A A' - B B' + A x[t-1] x[t-1]' A' + B G[t-1] B'

    This is the rotated form of Noureldin, Shephard and Sheppard (2014). Z is the sample's standard
    deviations times the symmetric root of its correlation matrix, so the long-run covariance is
    the sample's, and the form restricts A and B for x rather than for r. A positive definite
    intercept implies stationarity. Standard errors take the mean and Z as known. The forms take up
    to 60, 20 and 5 factors, and use the dates that all share.
    """

    name: Literal["bekk"] = "bekk"


@functools.lru_cache(64)
def _entry_names(
    matrix: str, count: int, form: str, names: tuple[str, ...]
) -> Sequence[Sequence[str]]:
    pattern = {"scalar": "{0}", "diagonal": "{0}_{1}", "full": "{0}_{1}_{2}"}[form]
    return [
        [
            pattern.format(stem, row, column) if form == "full" or row == column else ""
            for row in names
            for column in names
        ]
        for stem in lag_names(matrix, count)
    ]


@kernel
def _lay_out(
    size: int, full: bool, levels: Matrix, news: Cube, decay: Cube, out: Hypercube, start: Cube
) -> None:
    """Each component's table, with the intercept level (I - B B') - A A', and its start, level I."""
    for k in range(len(out)):
        level, a, b = as_duals(levels)[k], as_duals(news)[k], as_duals(decay)[k]
        table = as_duals(out)[k]
        for i in range(size):
            table[0, row_start(i) + i] = as_duals(start)[k, row_start(i) + i] = level
            for j in range(i + 1):
                at = row_start(i) + j
                for m in range(size):
                    left, right = i * size + m, j * size + m
                    table[0, at] -= a[left] * a[right] + level * b[left] * b[right]
                if not full:
                    table[1, at] = a[i * size + i] * a[j * size + j]
                    table[2, at] = b[i * size + i] * b[j * size + j]
        if full:
            for at in range(size * size):
                table[1, at], table[2, at] = a[at], b[at]
