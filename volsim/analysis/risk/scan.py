"""One compiled pass along every path, which gives all that a report needs of its single steps."""

import math
from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Cube, Flags, Integers, Matrix, Vector, aligned_empty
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

_NO_COLUMNS = np.empty(0, np.int64)
# Highest power first. Up to a move of about 20%, the next term is below 1e-17 of the sum.
_ATANH_SERIES = tuple(2 / n for n in range(15, 0, -2))
_LARGEST_SQUARE = 0.01


@dataclass(frozen=True)
class PathScan:
    """The changes of some paths and their summaries. Each array is indexed by factor first."""

    changes: Cube
    """The log returns or the differences, by path and written step."""
    moments: Samples
    """The moments of each path's changes."""
    deepest_falls: Matrix
    """Each path's maximum drawdown: a fraction of a price's peak, or in a level's own unit."""
    totals: Cube
    """The sums of the changes since today, by horizon and path."""
    is_finite: Flags
    """Whether all the changes of each path are finite."""

    @classmethod
    def of(
        cls,
        values: Cube,
        last: Vector | None,
        is_price: Flags,
        columns: Integers = _NO_COLUMNS,
        skipped: int = 0,
    ) -> "PathScan":
        """Scan values that are indexed by factor, path and written step.

        They are levels that start from `last`, or changes if that is None. `columns` holds the
        positions of the horizons, and the first `skipped` steps count in no moment.
        """
        factors, paths, steps = values.shape
        rows = factors * paths  # all factors share the lanes, since a block may have few paths
        groups = math.ceil(rows / LANES)

        def by_lane(of_factor: Vector) -> Matrix:
            return np.append(of_factor.repeat(paths), np.ones(-rows % LANES)).reshape(-1, LANES)

        changes = np.empty((groups * LANES, steps))
        results = np.empty((6 + len(columns), groups, LANES))
        _scan(
            np.ascontiguousarray(values).reshape(rows, steps),
            last is not None,
            by_lane(np.zeros(factors) if last is None else last),
            by_lane(np.where(is_price, -1.0, 1.0)),
            columns,
            skipped,
            aligned_empty(steps, LANES),
            changes,
            results,
        )
        by_path = results.reshape(len(results), -1)[:, :rows].reshape(-1, factors, paths)
        return cls(
            changes[:rows].reshape(values.shape)[..., skipped:],
            Samples(np.full((factors, paths), float(steps - skipped)), *by_path[:4]),
            np.where(is_price[:, None], -np.expm1(-by_path[4]), by_path[4]),
            by_path[6:].swapaxes(0, 1),
            np.isfinite(by_path[5]),
        )


def deepest_falls(gains: Matrix) -> Vector:
    """Return the maximum drawdown of each row of gains on today's value, in their own unit."""
    return np.asarray(PathScan.of(gains[None], np.zeros(1), np.zeros(1, bool)).deepest_falls[0])


@kernel
def _scan(
    values: Matrix,
    are_levels: bool,
    lasts: Matrix,
    kinds: Matrix,
    columns: Integers,
    skipped: int,
    scratch: Matrix,
    changes: Matrix,
    results: Cube,
) -> None:
    """Write the changes of each row of `values` to `changes`, and its summaries to `results`.

    A row's entry in `kinds` is negative for a price. `results` receives the four moments, the
    deepest fall of the summed changes from a peak, their total, and their sum up to each of `columns`.
    """
    path, out = as_lanes(scratch), as_lanes(results)
    steps = len(path)
    for group in range(out.shape[1]):
        rows = slice(group * LANES, (group + 1) * LANES)
        _read_rows(values[rows], scratch)
        last, kind = as_lanes(lasts)[group], as_lanes(kinds)[group]
        if are_levels:
            _to_changes(path, last, kind)
        total = peak = deepest = kind - kind
        horizon = 0
        for t in range(steps):
            total += path[t]
            peak = if_negative(peak - total, total, peak)
            deepest = if_negative(deepest - (peak - total), peak - total, deepest)
            if horizon < len(columns) and columns[horizon] == t:
                out[6 + horizon, group] = total
                horizon += 1
        out[4, group], out[5, group] = deepest, total
        out[0, group], out[1, group], out[2, group], out[3, group] = _moments(path[skipped:], kind)
        _write_rows(scratch, changes[rows])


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
def _to_changes(path: Numbers, last: Number, kind: Number) -> None:
    """Replace levels by their differences, and prices by their log returns."""
    has_prices = any_negative(kind)
    for t in range(len(path)):
        level = path[t]
        change = level - last
        if has_prices:
            change = if_negative(kind, _log_return(level, last), change)
        path[t], last = change, level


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
def _moments(changes: Numbers, like: Number) -> tuple[Number, Number, Number, Number]:
    """Return the mean, and the second to fourth central moments, as numbers of `like`'s type."""
    mean = second = third = fourth = like - like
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
