import numpy as np
import pytest

from volsim.models.dependence.correlating import correlate
from volsim.numerics.arrays import Matrix
from volsim.numerics.jit import LANES, as_lanes, kernel
from volsim.numerics.matrices import cholesky, multiply, packed


@kernel
def correlate_lanes(q: Matrix, z: Matrix, x: Matrix, factor: Matrix) -> None:
    correlate(as_lanes(q), as_lanes(z), as_lanes(x), as_lanes(factor))


@pytest.mark.thorough
@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 8, 13])
def test_two_columns_at_a_time_give_lapacks_values_and_the_bits_of_one_at_a_time(size):
    rng = np.random.default_rng(size)
    roots = rng.standard_normal((LANES, size, 2 * size))
    matrices = roots @ roots.mT
    z, scales = rng.standard_normal((2, size, LANES))
    q, x = np.ascontiguousarray(packed(matrices.T)), scales.copy()
    correlate_lanes(q, z, x, np.full_like(q, np.nan))

    multipliers = scales / np.sqrt(matrices.diagonal(axis1=1, axis2=2).T)
    products = np.einsum("lij,jl->il", np.linalg.cholesky(matrices), z)
    assert x == pytest.approx(products * multipliers, rel=1e-9)
    for lane in range(LANES):
        factor, product = np.empty(len(q)), z[:, lane].copy()
        cholesky(q[:, lane], factor, np.empty(size))
        multiply(factor, product)
        assert np.array_equal(x[:, lane], product * multipliers[:, lane])
