"""Giving independent normals the correlation of a matrix Q that differs by path and by step.

This is the largest cost of simulating a dynamic correlation. It gives the same bits as `cholesky`
followed by `multiply`, because every sum keeps its order. But it takes two rows and two columns
at a time, which halves the loads, and it does the products while the square roots are pending.
"""

from volsim.numerics.jit import Number, Numbers, inline, keep_rolled, packed_row, sqrt


@inline
def correlate(q: Numbers, z: Numbers, x: Numbers, factor: Numbers) -> None:
    """Multiply each scale x[i] by (L z)[i] / sqrt(Q[i, i]), where L is the Cholesky factor of Q.

    `q` is packed, and `factor` is scratch space of the same size.
    """
    size = len(z)
    if size & 1:  # a first column on its own leaves an even number
        root = sqrt(q[0])
        reciprocal = 1.0 / root
        for i in range(1, size):
            keep_rolled()
            packed_row(factor, i)[0] = packed_row(q, i)[0] * reciprocal
        x[0] = root * z[0] * (x[0] / root)
    for j in range(size & 1, size, 2):
        upper, lower = packed_row(factor, j), packed_row(factor, j + 1)
        q_upper, q_lower = packed_row(q, j), packed_row(q, j + 1)
        first, between, second = q_upper[j], q_lower[j], q_lower[j + 1]
        for k in range(j):
            keep_rolled()
            first -= upper[k] * upper[k]
            between -= lower[k] * upper[k]
            second -= lower[k] * lower[k]
        first = sqrt(first)
        first_reciprocal = 1.0 / first
        between *= first_reciprocal
        second = sqrt(second - between * between)
        pivots = first_reciprocal, between, 1.0 / second
        for i in range(j + 2, size, 2):
            _fill_square(q, factor, i, j, pivots)
        upper_scale, lower_scale = x[j] / sqrt(q_upper[j]), x[j + 1] / sqrt(q_lower[j + 1])
        upper_sum, lower_sum = first * z[j], second * z[j + 1]
        for k in range(j):
            keep_rolled()
            upper_sum += upper[k] * z[k]
            lower_sum += lower[k] * z[k]
        x[j], x[j + 1] = upper_sum * upper_scale, (lower_sum + between * z[j]) * lower_scale


@inline
def _fill_square(
    q: Numbers, factor: Numbers, i: int, j: int, pivots: tuple[Number, Number, Number]
) -> None:
    """Fill in rows i and i + 1 of columns j and j + 1 of the Cholesky factor L.

    `pivots` holds 1 / L[j, j], L[j + 1, j] and 1 / L[j + 1, j + 1].
    """
    left, right = packed_row(factor, j), packed_row(factor, j + 1)
    top, bottom = packed_row(factor, i), packed_row(factor, i + 1)
    top_left, top_right = packed_row(q, i)[j], packed_row(q, i)[j + 1]
    bottom_left, bottom_right = packed_row(q, i + 1)[j], packed_row(q, i + 1)[j + 1]
    for k in range(j):
        keep_rolled()
        top_left -= top[k] * left[k]
        top_right -= top[k] * right[k]
        bottom_left -= bottom[k] * left[k]
        bottom_right -= bottom[k] * right[k]
    left_reciprocal, between, right_reciprocal = pivots
    top[j] = top_left = top_left * left_reciprocal
    bottom[j] = bottom_left = bottom_left * left_reciprocal
    top[j + 1] = (top_right - top_left * between) * right_reciprocal
    bottom[j + 1] = (bottom_right - bottom_left * between) * right_reciprocal
