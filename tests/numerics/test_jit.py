import numpy as np
import pytest
from scipy import special

from volsim.numerics.arrays import Matrix
from volsim.numerics.jit import (
    LANES,
    as_duals,
    as_lanes,
    cache,
    exp,
    if_negative,
    inline,
    kernel,
    log,
    sqrt,
)
from volsim.numerics.special import log_gamma


@kernel
def exp_and_log(first: Matrix, second: Matrix) -> None:
    a, b = as_lanes(first), as_lanes(second)
    for i in range(len(a)):
        a[i], b[i] = exp(a[i]), log(b[i])


def compiled(x):
    first = np.resize(x, (len(x) // LANES + 1, LANES))
    second = first.copy()
    exp_and_log(first, second)
    return first.ravel()[: len(x)], second.ravel()[: len(x)]


def ulps(actual, expected):
    return np.max(abs(actual - expected) / np.spacing(abs(expected)))


def test_exp_is_within_two_ulp_from_underflow_to_overflow():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-745, 709.7, 200_000), rng.normal(0, 0.3, 200_000)])
    assert ulps(compiled(x)[0], np.exp(x)) <= 2


def test_log_is_within_two_ulp_from_subnormals_up():
    rng = np.random.default_rng(0)
    x = np.exp(np.concatenate([rng.uniform(-744, 709, 200_000), rng.normal(0, 0.3, 200_000)]))
    x = np.append(x, 1 + rng.normal(0, 1e-9, 1000))
    assert ulps(compiled(x)[1], np.log(x)) <= 2


def test_edge_cases_are_numpys():
    x = np.array([0.0, -0.0, np.inf, -np.inf, np.nan, 710, -746, 1e308, -1e308, 5e-324, 1, -1])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(x), [np.exp(x), np.log(x)], rtol=3e-16)


@inline
def formula(x, y):
    return if_negative(x - y, -x, y / x) * exp(x) + log(y) * sqrt(abs(x - 3)) - log_gamma(x * y)


@kernel
def differentiate(table: Matrix) -> None:
    duals = as_duals(table)
    duals[2] = formula(duals[0], duals[1])


@pytest.mark.parametrize(("x", "y"), [(0.7, 1.9), (4.2, 0.3)])
def test_duals_give_the_value_and_gradient_of_the_plain_function(x, y):
    table = np.eye(3, 9, 1)
    table[:2, 0] = x, y
    differentiate(table)
    h = 1e-6
    slopes = formula(x + h, y) - formula(x - h, y), formula(x, y + h) - formula(x, y - h)
    assert table[2, 0] == pytest.approx(formula(x, y), rel=1e-13)
    np.testing.assert_allclose(table[2, 1:], [*np.divide(slopes, 2 * h), *[0] * 6], rtol=1e-7)


def test_log_gamma_is_scipys():
    x = np.geomspace(1e-3, 1e4, 200)
    np.testing.assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-14, atol=2e-14)


def test_a_kernel_refuses_an_array_that_it_would_misread():
    with pytest.raises(TypeError):
        differentiate(np.zeros((3, 18))[:, ::2])


def test_the_fingerprint_follows_a_callee_into_another_file(tmp_path):
    def fingerprint(folder, body):
        path = tmp_path / f"{folder}.py"
        path.write_text(f"def callee(x):\n    return {body}\n")
        names = {}
        exec(compile(path.read_text(), path, "exec"), names)
        callee = names["callee"]
        return cache.fingerprint(lambda x: callee(x))

    assert fingerprint("a", "x + 1") == fingerprint("b", "x + 1") != fingerprint("c", "x + 2")
