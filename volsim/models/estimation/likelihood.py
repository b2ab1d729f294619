"""A model's likelihood over named parameters, and its translation for the optimiser."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from volsim.models.base.parameters import Constraint, Parameter, Values
from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.numerics.differences import derivative
from volsim.numerics.jit import TANGENTS, as_duals, kernel

DUAL = 1 + TANGENTS
"""The length of the last axis of an array of duals."""

_DIFFERENCE_STEP = 1e-6
_ABSURD = 1e60  # a likelihood or a slope of this size has overflowed in all but name


@dataclass(frozen=True)
class DualParameters:
    """Parameter values with their derivatives along up to `TANGENTS` directions."""

    values: Values
    rows: Mapping[str, int]
    table: Matrix
    """One dual a parameter, then a zero."""

    @classmethod
    def at(cls, values: Values) -> "DualParameters":
        """With no derivatives, for filtering."""
        table = np.zeros((len(values) + 1, DUAL))
        table[:-1, 0] = list(values.values())
        return cls(values, {name: row for row, name in enumerate(values)}, table)

    def duals(self, names: Sequence[str]) -> Matrix:
        """These parameters in this order. One that the model does not have is zero."""
        return self.table.take([self.rows.get(name, -1) for name in names], axis=0)


@dataclass(frozen=True)
class Likelihood:
    """A model bound to its data, ready to be maximised."""

    terms: Callable[[DualParameters], Matrix]
    """Each observation's log-likelihood as a dual. The next call may overwrite the result."""
    parameters: Sequence[Parameter]
    constraints: Sequence[Constraint]
    starts: Sequence[Values]
    fixed: Values
    scale: float = 1.0
    """The data's standard deviation, which sets the unit of the search."""
    derived_parameters: Mapping[str, Callable[[Values], float]] = field(default_factory=dict)
    """Parameters that follow from the others, in the order in which they are worked out."""
    matched_moments: int = 0
    """How many sample moments the ties take from the data. They count as estimated."""
    every_start: bool = False
    """The surface is known to have several optima."""
    total: Callable[[Values], tuple[float, Values]] | None = None
    """The terms' sum and its slope along each parameter, where that is quicker than the terms."""


class Objective:
    """A likelihood as a function of free coordinates that do not depend on the data's unit."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.names = [parameter.name for parameter in likelihood.parameters]
        taken = {*likelihood.fixed, *likelihood.derived_parameters}
        self.free = [p for p in likelihood.parameters if p.name not in taken]
        ends = [sorted(_coordinate(p, end) for end in p.search) for p in self.free]
        self.lower, self.upper = np.array(ends, dtype=float).reshape(-1, 2).T.copy()
        self._rows = {name: row for row, name in enumerate(self.names)}
        self._latest: tuple[bytes, Matrix, tuple[float, Vector]] | None = None
        self._latest_point: tuple[bytes, tuple[dict[str, float], Vector]] | None = None
        self._latest_total: tuple[bytes, tuple[float, Vector]] | None = None
        self._latest_constraint_jacobian: tuple[bytes, Matrix] | None = None

    def values(self, x: Vector) -> dict[str, float]:
        return dict(self._point(x)[0])

    def _point(self, x: Vector) -> tuple[dict[str, float], Vector]:
        """The values and the slack, which the search asks for several times at each point."""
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
        values = {**values, **self.likelihood.fixed}
        return np.array([_coordinate(p, values[p.name] / self._unit(p, values)) for p in self.free])

    def jacobian(self, x: Vector, values: Values) -> Matrix:
        """The derivative of each parameter with respect to each coordinate."""
        jacobian = np.zeros((len(self.names), len(x)))
        for column, parameter in enumerate(self.free):
            row, value = self._rows[parameter.name], values[parameter.name]
            unit = self._unit(parameter, values)
            if parameter.pole is not None:
                jacobian[row, column] = value - parameter.pole * unit
            else:
                jacobian[row, column] = -value * value / unit if parameter.reciprocal else unit
        for parameter in self.free:
            if isinstance(parameter.power, str):
                slope = values[parameter.name] * math.log(self.likelihood.scale)
                jacobian[self._rows[parameter.name]] += (
                    slope * jacobian[self._rows[parameter.power]]
                )
        for name, derive in self.likelihood.derived_parameters.items():
            jacobian[self._rows[name]] = _slopes([derive], values, jacobian)[0]
        return jacobian

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        if self.likelihood.total is None:
            return self._evaluated(x)[1]
        if self._latest_total is None or self._latest_total[0] != x.tobytes():
            values = self.values(x)
            value, slopes = self.likelihood.total(values)
            gradient = np.array([slopes[name] for name in self.names]) @ self.jacobian(x, values)
            self._latest_total = x.tobytes(), _checked(np.append(value, gradient), len(x))
        return self._latest_total[1]

    def scores(self, x: Vector) -> Matrix:
        return self._evaluated(x)[0][:, 1 : 1 + len(x)].copy()

    def slack(self, x: Vector) -> Vector:
        return self._point(x)[1]

    def constraint_jacobian(self, x: Vector) -> Matrix:
        if (
            self._latest_constraint_jacobian is None
            or self._latest_constraint_jacobian[0] != x.tobytes()
        ):
            values, slacks = self.values(x), [c.slack for c in self.likelihood.constraints]
            self._latest_constraint_jacobian = (
                x.tobytes(),
                _slopes(slacks, values, self.jacobian(x, values)),
            )
        return self._latest_constraint_jacobian[1]

    def _evaluated(self, x: Vector) -> tuple[Matrix, tuple[float, Vector]]:
        if self._latest is None or self._latest[0] != x.tobytes():
            passes = self._passes(x)
            if len(x) <= TANGENTS:
                terms, total = next(passes)
            else:
                wide = [(terms.copy(), total) for terms, total in passes]
                terms = np.hstack([wide[0][0], *(more[:, 1:] for more, _ in wide[1:])])
                total = np.hstack([wide[0][1], *(more[1:] for _, more in wide[1:])])
            self._latest = x.tobytes(), terms, _checked(total, len(x))
        return self._latest[1:]

    def _passes(self, x: Vector) -> Iterator[tuple[Matrix, Vector]]:
        """The terms and their total, for `TANGENTS` coordinates at a time."""
        values = self.values(x)
        jacobian = self.jacobian(x, values)
        for first in range(0, max(len(x), 1), TANGENTS):
            directions = jacobian[:, first : first + TANGENTS]
            table = np.zeros((len(values) + 1, DUAL))
            table[:-1, 0] = list(values.values())
            table[:-1, 1 : 1 + directions.shape[1]] = directions
            terms = self.likelihood.terms(DualParameters(values, self._rows, table))
            total = np.empty((1, DUAL))
            _add_up(terms, total)
            yield terms, total[0]

    def _unit(self, parameter: Parameter, values: Values) -> float:
        power = values[parameter.power] if isinstance(parameter.power, str) else parameter.power
        return math.pow(self.likelihood.scale, power)


def as_constants(values: Floats) -> Floats:
    """As duals with no derivatives."""
    return np.ascontiguousarray(values[..., None] * np.eye(DUAL)[0])


def _checked(total: Vector, size: int) -> tuple[float, Vector]:
    """A value followed by its slopes, taken apart. One that has overflowed is not defined."""
    if abs(total).max() < _ABSURD:
        return float(total[0]), total[1 : 1 + size]
    return -math.inf, np.full(size, np.nan)


def _slopes(
    functions: Sequence[Callable[[Values], float]], values: Values, jacobian: Matrix
) -> Matrix:
    """Central differences along each coordinate, for the closed forms that ties and constraints are.

    These hold moments of the innovation distribution, whose exact derivatives have no closed form.
    """
    centre = np.array([*values.values()])

    def moved(distance: float) -> Matrix:
        rows = (centre + distance * jacobian.T).tolist()
        points = [dict(zip(values, row, strict=True)) for row in rows]
        results = [[function(point) for point in points] for function in functions]
        return np.reshape(results, (len(functions), len(points)))

    return derivative(moved, _DIFFERENCE_STEP)


def _coordinate(parameter: Parameter, value: float) -> float:
    if parameter.pole is not None:
        return math.log(abs(value - parameter.pole))
    return 1 / value if parameter.reciprocal else value


def _value(parameter: Parameter, coordinate: float) -> float:
    if (pole := parameter.pole) is not None:
        return pole + math.copysign(math.exp(coordinate), parameter.search[0] - pole)
    return 1 / coordinate if parameter.reciprocal else coordinate


@kernel
def _add_up(terms: Matrix, total: Matrix) -> None:
    running = 0.0
    for term in as_duals(terms):
        running += term
    as_duals(total)[0] = running
