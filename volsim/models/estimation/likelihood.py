"""A model's likelihood over named parameters, and its translation for the optimiser."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from volsim.models.base.parameters import Constraint, Parameter, Values
from volsim.models.base.prior import NormalPrior
from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.numerics.differences import derivative
from volsim.numerics.jit import TANGENTS, as_duals, kernel

DUAL = 1 + TANGENTS
"""The length of the last axis of an array of duals."""

_DIFFERENCE_STEP = 1e-6
_OVERFLOW = 1e60  # a log-likelihood or a derivative this large is treated as having overflowed


@dataclass(frozen=True)
class DualParameters:
    """Parameter values with their derivatives along up to `TANGENTS` directions."""

    values: Values
    rows: Mapping[str, int]
    """The row of `table` that holds each parameter."""
    table: Matrix
    """A dual for each parameter, followed by a row of zeros for any that the model lacks."""

    @classmethod
    def at(cls, values: Values) -> "DualParameters":
        """Return these values with zero derivatives, which is all that filtering needs."""
        table = np.zeros((len(values) + 1, DUAL))
        table[:-1, 0] = list(values.values())
        return cls(values, {name: row for row, name in enumerate(values)}, table)

    def duals(self, names: Sequence[str]) -> Matrix:
        """Return the named parameters as rows of duals. One that the model lacks is zero."""
        return self.table.take([self.rows.get(name, -1) for name in names], axis=0)


@dataclass(frozen=True)
class Likelihood:
    """A model bound to its data, ready to be maximised."""

    terms: Callable[[DualParameters], Matrix]
    """A function for each observation's log-likelihood as a dual. It may reuse its result array."""
    parameters: Sequence[Parameter]
    constraints: Sequence[Constraint]
    starts: Sequence[Values]
    """The starting values from which the search may begin."""
    fixed: Values
    scale: float = 1.0
    """The data's standard deviation, which sets the unit of the search."""
    derived_parameters: Mapping[str, Callable[[Values], float]] = field(default_factory=dict)
    """The parameters that follow from the others, in the order in which they are computed."""
    matched_moments: int = 0
    """The number of sample moments that the derived parameters use. They count as estimated."""
    every_start: bool = False
    """Whether to search from every start, since the likelihood is known to have several optima."""
    total: Callable[[Values], tuple[float, Values]] | None = None
    """A function for the log-likelihood and its gradient by name, if that is quicker than `terms`."""
    prior: Mapping[str, NormalPrior] = field(default_factory=dict)
    """The priors of some free parameters, whose log density the search adds to the likelihood."""


class Objective:
    """A likelihood as a function of free coordinates that do not depend on the data's unit.

    It implements the optimiser's `ConstrainedProblem`. The search asks about each point several
    times, so each `_latest` attribute caches a result under the bytes of its point.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.names = [parameter.name for parameter in likelihood.parameters]
        not_free = {*likelihood.fixed, *likelihood.derived_parameters}
        self.free = [p for p in likelihood.parameters if p.name not in not_free]
        bounds = [sorted(_coordinate(p, end) for end in p.search) for p in self.free]
        self.lower, self.upper = np.array(bounds, dtype=float).reshape(-1, 2).T.copy()
        self._rows = {name: row for row, name in enumerate(self.names)}
        self._prior_rows = np.array([self._rows[name] for name in likelihood.prior], dtype=int)
        self._latest: tuple[bytes, list[Matrix], tuple[float, Vector]] | None = None
        self._latest_point: tuple[bytes, tuple[dict[str, float], Vector]] | None = None
        self._latest_total: tuple[bytes, tuple[float, Vector]] | None = None
        self._latest_jacobian: tuple[bytes, Matrix] | None = None
        self._latest_slopes: tuple[bytes, tuple[dict[str, float], Matrix]] | None = None

    def values(self, x: Vector) -> dict[str, float]:
        """Return every parameter's value at these coordinates, fixed and derived ones included."""
        return dict(self._values_and_slack(x)[0])

    def _values_and_slack(self, x: Vector) -> tuple[dict[str, float], Vector]:
        """Return the parameters' values and the constraints' slack."""
        if self._latest_point is None or self._latest_point[0] != x.tobytes():
            values = self._values(x)
            slack = [c.slack(values) - c.margin for c in self.likelihood.constraints]
            self._latest_point = x.tobytes(), (values, np.array(slack))
        return self._latest_point[1]

    def _values(self, x: Vector) -> dict[str, float]:
        values = {p.name: _value(p, c) for p, c in zip(self.free, x.tolist(), strict=True)}
        values.update(self.likelihood.fixed)
        for parameter in self.free:
            if parameter.power:
                values[parameter.name] *= self._unit(parameter, values)
        for name, derive in self.likelihood.derived_parameters.items():
            values[name] = derive(values)
        return {name: values[name] for name in self.names}

    def coordinates(self, values: Values) -> Vector:
        """Return the coordinates of the free parameters at these values."""
        values = {**values, **self.likelihood.fixed}
        return np.array([_coordinate(p, values[p.name] / self._unit(p, values)) for p in self.free])

    def jacobian(self, x: Vector, values: Values) -> Matrix:
        """Return the derivative of each parameter (row) with respect to each coordinate (column)."""
        jacobian = np.zeros((len(self.names), len(x)))
        for column, parameter in enumerate(self.free):
            row, value = self._rows[parameter.name], values[parameter.name]
            unit = self._unit(parameter, values) if parameter.power else 1.0
            if parameter.pole is not None:
                jacobian[row, column] = value - parameter.pole * unit
            elif parameter.reciprocal:
                jacobian[row, column] = -value * value / unit
            else:
                jacobian[row, column] = unit
        for parameter in self.free:
            if isinstance(parameter.power, str):
                slope = values[parameter.name] * math.log(self.likelihood.scale)
                jacobian[self._rows[parameter.name]] += (
                    slope * jacobian[self._rows[parameter.power]]
                )
        for name, derive in self.likelihood.derived_parameters.items():
            jacobian[self._rows[name]] = _numerical_jacobian([derive], values, jacobian)[0]
        return jacobian

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        value, gradient = self.log_likelihood(x)
        if not self.likelihood.prior:
            return value, gradient
        distances, slopes = self._prior_scores(x)
        return value - float(distances @ distances) / 2, gradient - distances @ slopes

    def log_likelihood(self, x: Vector) -> tuple[float, Vector]:
        """Return the log-likelihood and its gradient, without the prior."""
        if self.likelihood.total is None:
            return self._terms_and_total(x)[1]
        if self._latest_total is None or self._latest_total[0] != x.tobytes():
            values, jacobian = self._values_and_jacobian(x)
            value, slopes = self.likelihood.total(values)
            gradient = np.dot([slopes[name] for name in self.names], jacobian)
            total = np.concatenate([[value], gradient])
            self._latest_total = x.tobytes(), _value_and_gradient(total, len(x))
        return self._latest_total[1]

    def scores(self, x: Vector) -> Matrix:
        """Return each observation's score, then rows whose outer products are the prior's precision."""
        by_pass = enumerate(self._terms_and_total(x)[0])
        observed = np.hstack([terms[:, 1 : 1 + len(x) - i * TANGENTS] for i, terms in by_pass])
        return (
            np.vstack([observed, self._prior_scores(x)[1]]) if self.likelihood.prior else observed
        )

    def _prior_scores(self, x: Vector) -> tuple[Vector, Matrix]:
        """Return each parameter's standardised distance from its prior, and the gradients of those."""
        values, jacobian = self._values_and_jacobian(x)
        prior = self.likelihood.prior
        distances, slopes = zip(*[p.score(values[name]) for name, p in prior.items()], strict=True)
        rows = jacobian.take(self._prior_rows, axis=0)
        return np.array(distances), np.array(slopes)[:, None] * rows

    def _values_and_jacobian(self, x: Vector) -> tuple[dict[str, float], Matrix]:
        if self._latest_slopes is None or self._latest_slopes[0] != x.tobytes():
            values = self.values(x)
            self._latest_slopes = x.tobytes(), (values, self.jacobian(x, values))
        return self._latest_slopes[1]

    def slack(self, x: Vector) -> Vector:
        return self._values_and_slack(x)[1]

    def constraint_jacobian(self, x: Vector) -> Matrix:
        if self._latest_jacobian is None or self._latest_jacobian[0] != x.tobytes():
            values, slacks = self.values(x), [c.slack for c in self.likelihood.constraints]
            self._latest_jacobian = (
                x.tobytes(),
                _numerical_jacobian(slacks, values, self.jacobian(x, values)),
            )
        return self._latest_jacobian[1]

    def _terms_and_total(self, x: Vector) -> tuple[list[Matrix], tuple[float, Vector]]:
        """Return each pass's terms with their derivatives, and the total with its gradient."""
        if self._latest is None or self._latest[0] != x.tobytes():
            by_pass, totals = list[Matrix](), list[Vector]()
            for number, (terms, total) in enumerate(self._passes(x), start=1):
                # A pass overwrites the terms of the one before, and repeats its value.
                by_pass.append(terms.copy() if number * TANGENTS < len(x) else terms)
                totals.append(total[1:] if totals else total)
            self._latest = x.tobytes(), by_pass, _value_and_gradient(np.concatenate(totals), len(x))
        return self._latest[1:]

    def _passes(self, x: Vector) -> Iterator[tuple[Matrix, Vector]]:
        """Yield the terms and their total, differentiated along `TANGENTS` coordinates at a time."""
        values, jacobian = self._values_and_jacobian(x)
        for first in range(0, max(len(x), 1), TANGENTS):
            directions = jacobian[:, first : first + TANGENTS]
            table = np.zeros((len(values) + 1, DUAL))
            table[:-1, 0] = list(values.values())
            table[:-1, 1 : 1 + directions.shape[1]] = directions
            terms = self.likelihood.terms(DualParameters(values, self._rows, table))
            total = np.empty((1, DUAL))
            _sum_duals(terms, total)
            yield terms, total[0]

    def _unit(self, parameter: Parameter, values: Values) -> float:
        """Return the data's standard deviation to the power with which a parameter scales."""
        power = values[parameter.power] if isinstance(parameter.power, str) else parameter.power
        return math.pow(self.likelihood.scale, power)


def as_constants(values: Floats) -> Floats:
    """Return the values as duals whose derivatives are zero."""
    return np.ascontiguousarray(values[..., None] * np.eye(DUAL)[0])


def _value_and_gradient(total: Vector, size: int) -> tuple[float, Vector]:
    """Split a dual into its value and `size` derivatives. After an overflow the value is -inf."""
    if abs(total).max() < _OVERFLOW:
        return float(total[0]), total[1 : 1 + size]
    return -math.inf, np.full(size, np.nan)


def _numerical_jacobian(
    functions: Sequence[Callable[[Values], float]], values: Values, jacobian: Matrix
) -> Matrix:
    """Differentiate functions of the parameters along each coordinate, by central differences.

    Constraints and derived parameters need this, since they hold moments of the innovation
    distribution, whose exact derivatives have no closed form.
    """
    centre = np.array([*values.values()])

    def evaluate_at(distance: float) -> Matrix:
        rows = (centre + distance * jacobian.T).tolist()
        points = [dict(zip(values, row, strict=True)) for row in rows]
        results = [[function(point) for point in points] for function in functions]
        return np.reshape(results, (len(functions), len(points)))

    return derivative(evaluate_at, _DIFFERENCE_STEP)


def _coordinate(parameter: Parameter, value: float) -> float:
    """Transform a parameter's value, in units of the data's scale, to the coordinate searched."""
    if parameter.pole is not None:
        return math.log(abs(value - parameter.pole))
    return 1 / value if parameter.reciprocal else value


def _value(parameter: Parameter, coordinate: float) -> float:
    """Transform a coordinate back to the parameter's value, in units of the data's scale."""
    if (pole := parameter.pole) is not None:
        return pole + math.copysign(math.exp(coordinate), parameter.search[0] - pole)
    return 1 / coordinate if parameter.reciprocal else coordinate


@kernel
def _sum_duals(terms: Matrix, total: Matrix) -> None:
    """Store the sum of the duals in `terms` in the only row of `total`."""
    running = 0.0
    for term in as_duals(terms):
        running += term
    as_duals(total)[0] = running
