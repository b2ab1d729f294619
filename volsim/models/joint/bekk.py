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
from volsim.models.joint.recursion import DIAGONAL_VEC, FULL_BEKK, GarchDynamics
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector
from volsim.numerics.jit import as_duals, kernel
from volsim.numerics.matrices import row_start

_MOST_FACTORS = {"scalar": 60, "diagonal": 20, "full": 5}
_LEAST_INTERCEPT = 1e-6  # as a share of the long-run covariance
_STARTS = ((0.03, 0.96), (0.01, 0.985), (0.1, 0.8))  # each start is a^2 and b^2


class BekkFamily(MultivariateGarch):
    """The base of the BEKK models: a normal mixture of BEKK covariances, by default of one."""

    form: Literal["scalar", "diagonal", "full"] = Field(
        "diagonal",
        description="Whether A and B are multiples of the identity, diagonal or full matrices.",
    )

    headline = ("form",)

    @property
    def component_count(self) -> int:
        """The number of components in the mixture."""
        return 1

    @property
    def most_factors(self) -> int:
        return _MOST_FACTORS[self.form]

    def levels(self, values: Values) -> Sequence[float]:
        """Return each component's long-run variance of x."""
        return (1.0,)

    def weights_and_levels(self, point: DualParameters) -> Cube:
        """Return a row of the components' weights and a row of their levels, as duals."""
        return np.tile(np.eye(DUAL)[0], (2, 1, 1))

    def entry_names(self, matrix: str) -> Sequence[Sequence[str]]:
        """Return each component's parameter names for the matrix "a" or "b", row by row.

        An entry that the form holds at zero has the name "".
        """
        return _entry_names(matrix, self.component_count, self.form, self.names)

    def parameters(self) -> Sequence[Parameter]:
        # The sign of a whole matrix does not matter, so its first entry is not negative.
        limits, parameters = {"a": 1.0 if self.component_count == 1 else 3.0, "b": 1.0}, {}
        for matrix, limit in limits.items():
            for k, names in enumerate(self.entry_names(matrix)):
                for position, name in enumerate(names):
                    key = matrix, k, 0 if self.form == "scalar" else position
                    if name and self.form == "full" and position:
                        parameters[key] = Parameter(name, search=(-limit, limit))
                    elif name:
                        parameters[key] = Parameter(name, search=(0, limit), at_least=0)
        return list(parameters.values())

    def constraints(self) -> Sequence[Constraint]:
        slacks = {}
        for k, (a, b) in enumerate(zip(*map(self.entry_names, "ab"), strict=True)):
            level = f" / level_{k + 1}" if self.component_count > 1 else ""
            if self.form == "full" and a:
                text = f"I - A A'{level} - B B' is positive definite"
                slacks[text] = functools.partial(self._matrix_slack, k, a, b)
                continue
            for pair in filter(all, zip(a, b, strict=True)):
                text = f"{pair[0]}^2{level} + {pair[1]}^2 < 1"
                slacks[text] = functools.partial(self._slack, k, *pair)
        return [Constraint(text, slack) for text, slack in slacks.items()]

    def _slack(self, k: int, a: str, b: str, values: Values) -> float:
        """Return how far a diagonal entry of component k's intercept is above its floor."""
        return 1 - values[a] ** 2 / self.levels(values)[k] - values[b] ** 2 - _LEAST_INTERCEPT

    def _matrix_slack(self, k: int, a: Sequence[str], b: Sequence[str], values: Values) -> float:
        """Return how far component k's least intercept eigenvalue is above its floor."""
        a_matrix, b_matrix = np.reshape(
            [values[name] for name in (*a, *b)], (2, len(self.names), -1)
        )
        persistence = a_matrix @ a_matrix.T / self.levels(values)[k] + b_matrix @ b_matrix.T
        return 1 - float(np.linalg.eigvalsh(persistence)[-1]) - _LEAST_INTERCEPT

    def _dynamics(self, point: DualParameters) -> GarchDynamics:
        size, full = len(self.names), self.form == "full"
        a, b = (np.array([point.duals(names) for names in self.entry_names(m)]) for m in "ab")
        weights, levels = self.weights_and_levels(point)
        tables = np.zeros((self.component_count, 3, size * size if full else row_start(size), DUAL))
        start = np.zeros((self.component_count, row_start(size), DUAL))
        _fill_tables(size, full, levels, a, b, tables, start)
        return GarchDynamics(FULL_BEKK if full else DIAGONAL_VEC, weights, tables, start)

    def dynamics(self, estimate: Estimate) -> GarchDynamics:
        return self._dynamics(DualParameters.at(estimate.parameters))

    def starting_values(self) -> Sequence[Values]:
        """Return the parameter values from which the search may begin."""
        return [self.scalar_values({}, a, b) for a, b in _STARTS]

    def scalar_values(self, mixing: Values, alpha: float, beta: float) -> Values:
        """Return the parameters of a scalar BEKK in which a^2 / level = alpha and b^2 = beta.

        `mixing` holds a mixture's weights and ratios, which the result includes.
        """
        values = dict(mixing)
        for k, level in enumerate(self.levels(mixing)):
            for matrix, square in (("a", alpha * level), ("b", beta)):
                entries: Vector = np.sqrt(square) * np.eye(len(self.names)).ravel()
                values |= zip(self.entry_names(matrix)[k], entries.tolist(), strict=True)
        return values

    def likelihood(self, x: Matrix) -> Likelihood:
        """Return the likelihood of the rotated residuals, ready to be maximised."""
        return Likelihood(
            lambda point: self._dynamics(point).log_densities(x),
            self.parameters(),
            self.constraints(),
            self._starts(x),
            self.fixed,
            matched_moments=row_start(len(self.names)),
            every_start=self.component_count > 1 and self.form != "full",
        )

    def _starts(self, x: Matrix) -> Sequence[Values]:
        """Return the starts. The full form starts from the diagonal fit, so it never does worse."""
        if self.form != "full":
            return self.starting_values()
        simpler = self.model_copy(update={"form": "diagonal", "fixed": {}})
        no_errors = Calibration(standard_errors="none")
        values = dict(maximum_likelihood.estimate(simpler.likelihood(x), no_errors).parameters)
        for matrix in "ab":
            for full, diagonal in zip(
                *(m.entry_names(matrix) for m in (self, simpler)), strict=True
            ):
                values |= zip(full, [values.get(name, 0.0) for name in diagonal], strict=True)
        return [values, *self.starting_values()] if self.fixed else [values]

    def fit_dynamics(
        self, standardised: Matrix, calibration: Calibration
    ) -> tuple[Estimate, Matrix]:
        x, loadings = whitened(standardised)
        return maximum_likelihood.estimate(self.likelihood(x), calibration), loadings


class Bekk(BekkFamily):
    """BEKK (Engle and Kroner, 1995): the covariance matrix clusters, and stays positive definite.

        r[t] = mean + Z x[t],  where x[t] is normal with covariance G[t]
        G[t] = I - A A' - B B' + A x[t-1] x[t-1]' A' + B G[t-1] B'

    This is the rotated BEKK of Noureldin, Shephard and Sheppard (2014). Z is the diagonal matrix of
    the sample standard deviations times the symmetric square root of the sample correlation matrix.
    The long-run covariance is therefore the sample covariance, and `form` restricts A and B in
    terms of x and not of r. The process is stationary if the intercept is positive definite.
    Standard errors treat the mean and Z as known.

    The scalar form takes up to 60 factors, the diagonal form 20 and the full form 5. The model is
    fitted on the dates that all factors share.
    """

    name: Literal["bekk"] = "bekk"


@functools.lru_cache(64)
def _entry_names(
    matrix: str, count: int, form: str, names: tuple[str, ...]
) -> Sequence[Sequence[str]]:
    """Return `BekkFamily.entry_names`, cached because every likelihood evaluation needs them."""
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
def _fill_tables(
    size: int,
    full: bool,
    levels: Matrix,
    a_matrices: Cube,
    b_matrices: Cube,
    out: Hypercube,
    start: Cube,
) -> None:
    """Fill in each component's table of coefficients and its pre-sample covariance, level I.

    The intercept is level (I - B B') - A A'.
    """
    for k in range(len(out)):
        level, a, b = as_duals(levels)[k], as_duals(a_matrices)[k], as_duals(b_matrices)[k]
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
