import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from volsim.analysis.risk.worst_losses import TailPlan, WorstLosses


def figure(losses, level, pieces=1):
    worst = WorstLosses(TailPlan(len(losses), (level,)))
    for paths in np.array_split(np.arange(len(losses)), pieces):
        worst.add(paths[0], losses[paths])
    return worst.figure(1, level)


@given(
    count=st.integers(100, 3000),
    level=st.sampled_from(["0.5", "0.55", "0.9", "0.975", "0.99"]),
    pieces=st.integers(1, 40),
    decimals=st.sampled_from([0, 9]),
)
def test_var_and_es_follow_their_definitions_however_the_losses_arrive(
    count, level, pieces, decimals
):
    losses = np.random.default_rng(count).standard_t(3, count).round(decimals)
    measured, ordered = figure(losses, float(level), pieces), np.sort(losses)
    tail = count * (1 - Fraction(level))
    weights = np.clip(float(tail) - np.arange(count), 0, 1)
    assert measured.var == ordered[math.ceil(count * Fraction(level)) - 1]
    assert measured.es == pytest.approx(weights @ ordered[::-1] / float(tail), abs=1e-12)


@pytest.mark.parametrize(("count", "level"), [(400, 0.99), (1000, 0.95), (100_000, 0.975)])
def test_the_var_interval_is_the_binomial_one(count, level):
    low, high = stats.binom.ppf([0.025, 0.975], count, level)
    assert figure(np.arange(1.0, count + 1), level).var_interval == (low, high + 1)


def test_too_few_paths_give_a_reason_in_place_of_a_number():
    none, bare = figure(np.arange(50.0), 0.99), figure(np.arange(200.0), 0.99)
    assert (none.var, none.es) == (None, None)
    assert "100 paths" in none.reason
    assert (bare.var, bare.var_interval, bare.es_interval) == (197, None, None)
    assert "interval" in bare.reason
