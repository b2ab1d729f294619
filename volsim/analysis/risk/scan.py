"""One compiled pass along every path, which gives all that a report needs of its single steps."""

import math
from dataclasses import dataclass

import numpy as np

from volsim.analysis.risk.weights import Weights, weighted
from volsim.numerics.arrays import Cube, Flags, Hypercube, Integers, Matrix, Vector, aligned_empty
from volsim.numerics.jit import (
    LANES,
    Number,
    Numbers,
    any_negative,
    as_lanes,
    fma,
    gather_columns,
    if_negative,
    inline,
    kernel,
    log,
    scatter_four,
)
from volsim.numerics.statistics import Samples

# Highest power first. Up to a move of about 20%, the next term is below 1e-17 of the sum.
_ATANH_SERIES = tuple(2 / n for n in range(15, 0, -2))
_LARGEST_SQUARE = 0.01
# The cross products of a few factors are summed while their changes are in the cache, so many steps at
# a time. With more factors, BLAS is the faster although it reads the changes from memory.
_FEW_FACTORS, _TILE_STEPS = 32, 16


@dataclass(frozen=True)
class PathScan:
    """The summaries of some paths. Each array is indexed by factor first."""

    moments: Samples
    """The moments of each path's changes."""
    deepest_falls: Matrix
    """Each path's maximum drawdown: a fraction of a price's peak, or in a level's own unit."""
    totals: Cube
    """The sums of the changes since today, by horizon and path."""
    is_finite: Flags
    """Whether all the changes of each path are finite."""
    products: Matrix
    """The weighted sums, over all paths and steps, of the products of two factors' changes."""
    changes: Cube
    """The log returns or the differences of the paths that were asked for, by path and step."""


@dataclass(frozen=True)
class Scanner:
    """Scans values that are indexed by factor, path and written step."""

    last: Vector | None
    """The levels that the paths start from, or None if the values are changes."""
    is_price: Flags
    columns: Integers
    """The positions of the horizons among the steps."""
    skipped: int = 0
    """The number of first steps that count only in the totals and the drawdowns."""

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, values: Cube, weights: Weights = None, kept: int = 0) -> PathScan:
        """Return the summaries of all the paths, and the changes of the first `kept`."""
        factors, paths, steps = values.shape
        groups, are_few = math.ceil(paths / LANES), factors <= _FEW_FACTORS
        written_groups = min(math.ceil(kept / LANES), groups) if are_few else groups
        changes = np.empty((factors, written_groups * LANES, steps))
        results = np.empty((6 + len(self.columns), factors, groups, LANES))
        by_lane = np.zeros((factors, factors, LANES) if are_few else (0, 0, LANES))
        padded_weights = np.append(weighted(np.ones(paths), weights), np.zeros(-paths % LANES))
        _scan(
            np.ascontiguousarray(values),
            np.empty(0) if self.last is None else self.last,
            self.is_price.astype(np.int64),
            self.columns,
            self.skipped,
            padded_weights.reshape(groups, LANES),
            aligned_empty(factors if are_few else 1, steps, LANES),
            results,
            by_lane,
            changes,
        )
        by_path = results.reshape(len(results), factors, -1)[..., :paths]
        changes = changes[:, :paths, self.skipped :]
        return PathScan(
            Samples(np.full((factors, paths), float(steps - self.skipped)), *by_path[:4]),
            np.where(self.is_price[:, None], -np.expm1(-by_path[4]), by_path[4]),
            by_path[6:].swapaxes(0, 1),
            np.isfinite(by_path[5]),
            _symmetric(by_lane.sum(axis=2)) if are_few else _products_by_blas(changes, weights),
            changes[:, :kept],
        )


def deepest_falls(gains: Matrix) -> Vector:
    """Return the maximum drawdown of each row of gains on today's value, in their own unit."""
    scanner = Scanner(np.zeros(1), np.zeros(1, bool), np.empty(0, np.int64))
    return np.asarray(scanner(gains[None]).deepest_falls[0])


def _symmetric(lower: Matrix) -> Matrix:
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


def _products_by_blas(changes: Cube, weights: Weights) -> Matrix:
    # Each side of a product takes the root of the weight, which keeps the matrix symmetric.
    roots = None if weights is None else np.sqrt(weights)
    rows = weighted(changes, roots, 1).reshape(len(changes), -1)
    return np.asarray(rows @ rows.T)


@kernel
def _scan(
    values: Cube,
    lasts: Vector,
    is_price: Integers,
    columns: Integers,
    skipped: int,
    weights: Matrix,
    scratch: Cube,
    results: Hypercube,
    products: Cube,
    changes: Cube,
) -> None:
    """Summarise the paths of `values`, which are changes if `lasts` is empty.

    `results` receives the four moments, the deepest fall of the summed changes from a peak, their
    total, and their sum up to each of `columns`. `products` gains its lower triangle, unless it is
    empty. `changes` receives as many paths as it has room for.
    """
    paths, out = as_lanes(scratch), as_lanes(results)
    for group in range(len(weights)):
        rows, weight = slice(group * LANES, (group + 1) * LANES), as_lanes(weights)[group]
        zero = weight - weight
        for factor in range(len(values)):
            place = factor % len(paths)
            path, summary = paths[place], out[:, factor, group]
            _read_rows(values[factor, rows], scratch[place])
            if len(lasts):
                _to_changes(path, zero + lasts[factor], is_price[factor])
            total = peak = deepest = zero
            horizon = 0
            for t in range(len(path)):
                total += path[t]
                peak = if_negative(peak - total, total, peak)
                deepest = if_negative(deepest - (peak - total), peak - total, deepest)
                if horizon < len(columns) and columns[horizon] == t:
                    summary[6 + horizon] = total
                    horizon += 1
            summary[0], summary[1], summary[2], summary[3] = _moments(path[skipped:], zero)
            summary[4], summary[5] = deepest, total
            if rows.start < changes.shape[1]:
                _write_rows(scratch[place], changes[factor, rows])
        for first in range(skipped, paths.shape[1], _TILE_STEPS):
            _add_products(paths, first, weight, as_lanes(products))


@inline
def _add_products(paths: Numbers, first: int, weight: Number, products: Numbers) -> None:
    """Add the weighted cross products of one tile of steps, four at a time."""
    for i in range(len(products)):
        for j in range(0, i + 1, 4):
            k, m, n = min(j + 1, i), min(j + 2, i), min(j + 3, i)
            a = b = c = d = weight - weight
            for t in range(first, min(first + _TILE_STEPS, paths.shape[1])):
                x = paths[i, t]
                a, b = fma(x, paths[j, t], a), fma(x, paths[k, t], b)
                c, d = fma(x, paths[m, t], c), fma(x, paths[n, t], d)
            row = products[i]
            row[j], row[k], row[m], row[n] = (
                fma(weight, a, row[j]),
                fma(weight, b, row[k]),
                fma(weight, c, row[m]),
                fma(weight, d, row[n]),
            )


@inline
def _read_rows(rows: Matrix, by_step: Matrix) -> None:
    """Transpose up to `LANES` rows. Any lanes that are left over repeat the last row."""
    path, steps = as_lanes(by_step), rows.shape[1]
    fours = steps // 4 * 4 if len(rows) == LANES else 0
    for t in range(0, fours, 4):
        path[t], path[t + 1], path[t + 2], path[t + 3] = gather_columns(rows, t)
    for t in range(fours, steps):
        for lane in range(LANES):
            by_step[t, lane] = rows[min(lane, len(rows) - 1), t]


@inline
def _write_rows(by_step: Matrix, rows: Matrix) -> None:
    """Transpose the steps of `LANES` paths into a row for each."""
    path, steps = as_lanes(by_step), rows.shape[1]
    fours = steps // 4 * 4
    for t in range(0, fours, 4):
        scatter_four(rows, t, (path[t], path[t + 1], path[t + 2], path[t + 3]))
    for t in range(fours, steps):
        for lane in range(LANES):
            rows[lane, t] = by_step[t, lane]


@inline
def _to_changes(path: Numbers, last: Number, is_price: int) -> None:
    """Replace levels by their differences, and prices by their log returns."""
    for t in range(len(path)):
        level = path[t]
        path[t], last = _log_return(level, last) if is_price else level - last, level


@inline
def _log_return(price: Number, last: Number) -> Number:
    """Return log(price / last). For a usual move it is 2 atanh(s), whose series is short."""
    s = 0.5 * (price - last) / (0.5 * price + 0.5 * last)
    square, series = s * s, s - s
    for coefficient in _ATANH_SERIES:
        series = fma(series, square, coefficient)
    is_large = _LARGEST_SQUARE - square
    return (
        if_negative(is_large, log(price / last), s * series)
        if any_negative(is_large)
        else s * series
    )


@inline
def _moments(changes: Numbers, zero: Number) -> tuple[Number, Number, Number, Number]:
    """Return the mean, and the second to fourth central moments."""
    mean = second = third = fourth = zero
    count = float(len(changes))
    for t in range(len(changes)):
        mean += changes[t]
    mean = mean / count
    for t in range(len(changes)):
        centred = changes[t] - mean
        square = centred * centred
        second += square
        third += square * centred
        fourth += square * square
    return mean, second / count, third / count, fourth / count
