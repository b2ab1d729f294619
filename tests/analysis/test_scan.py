"""The compiled pass along the paths, against plain numpy."""

import numpy as np
import pytest
from scipy import stats

from volsim.analysis.risk.scan import Scanner


@pytest.mark.parametrize(("factors", "paths", "steps"), [(1, 1, 3), (6, 37, 41), (33, 16, 8)])
@pytest.mark.parametrize("are_levels", [True, False])
@pytest.mark.parametrize("skipped", [0, 1])
def test_every_summary_follows_its_definition(factors, paths, steps, are_levels, skipped):
    rng = np.random.default_rng(factors)
    changes = 0.08 * rng.standard_t(3, (factors, paths, steps))  # on both sides of a 20% move
    is_price, last = np.arange(factors) % 2 == 0, rng.uniform(1, 50, factors)
    totals, start, price = changes.cumsum(axis=2), last[:, None, None], is_price[:, None, None]
    levels = np.where(price, start * np.exp(totals), start + totals)
    weights, columns = rng.exponential(size=paths), np.array([0, steps - 1])

    scanner = Scanner(last if are_levels else None, is_price, columns, skipped)
    scan = scanner(levels if are_levels else changes, weights, kept=18)

    counted, peaks = changes[..., skipped:], np.maximum(np.maximum.accumulate(levels, 2), start)
    for actual, expected in [
        (scan.changes, counted[:, :18]),
        (scan.totals, totals[..., columns].swapaxes(1, 2)),
        (scan.deepest_falls, ((peaks - levels) / np.where(price, peaks, 1)).max(axis=2)),
        (scan.products, np.einsum("ipt,jpt,p->ij", counted, counted, weights)),
        (scan.moments.mean, counted.mean(axis=2)),
        (scan.moments.second, counted.var(axis=2)),
        (scan.moments.third, stats.moment(counted, 3, axis=2)),
        (scan.moments.fourth, stats.moment(counted, 4, axis=2)),
    ]:
        np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-13)
    assert scan.is_finite.all()


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
@pytest.mark.parametrize("step", [0, 4])
def test_a_price_that_cannot_be_marks_its_own_path_alone(bad, step):
    prices = np.ones((1, 20, 5))
    prices[0, 17, step] = bad
    scan = Scanner(np.ones(1), np.ones(1, bool), np.array([0]))(prices)
    assert np.flatnonzero(~scan.is_finite).tolist() == [17]
