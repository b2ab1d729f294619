from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from volsim.models.distributions.distribution import table_from_tails
from volsim.models.distributions.normal import Normal
from volsim.models.distributions.student import Student
from volsim.numerics.arrays import Integers, Matrix
from volsim.numerics.jit import LANES, as_lanes, from_bits, kernel, lane_numbers
from volsim.numerics.streams import Draws, philox

# The known-answer vectors of Random123 for philox4x32 with 10 rounds: counter, key, result.
KNOWN_ANSWERS = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


@kernel
def philox_in_lanes(words: Integers, out: Matrix) -> None:
    first = lane_numbers() * 0 + words[0]
    a, b, c, d = philox(first, words[1], words[2], words[3], words[4], words[5])
    lanes = as_lanes(out)
    lanes[0], lanes[1], lanes[2], lanes[3] = from_bits(a), from_bits(b), from_bits(c), from_bits(d)


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_philox_gives_the_published_answers(counter, key, expected):
    out = np.empty((4, LANES))
    philox_in_lanes(np.array(counter + key), out)
    assert out.view(np.int64).T.tolist() == [expected] * LANES
    assert list(philox(*counter, *key)) == expected


def test_a_draw_is_the_documented_function_of_seed_path_step_and_stream():
    seed, path, step, stream = 2**62 + 12345, 2**33 + 5, 7, 3
    words = philox(path % 2**32, path >> 32, step // 2, stream, seed % 2**32, seed >> 32)
    high, low = words[2:]
    expected = ((high << 20 | low >> 12) + 0.5) / 2**53 * (-1) ** (low & 1)
    assert Draws(seed, 2**33, 1, step, 1).tails(stream)[0, 0, 5] == expected


def test_any_rectangle_is_part_of_the_whole():
    whole = Draws(5, 0, 4, 0, 12).tails()
    np.testing.assert_array_equal(Draws(5, 2 * LANES, 2, 3, 6).tails(), whole[2:, 3:9])


@pytest.mark.parametrize(
    ("distribution", "exact"), [(Normal(), stats.norm()), (Student(4), stats.t(4, scale=0.5**0.5))]
)
@pytest.mark.thorough
def test_draws_fill_each_decade_of_both_tails(distribution, exact):
    table, edges = table_from_tails(distribution), np.geomspace(1e-6, 0.1, 6)
    cuts = np.concatenate([[-np.inf], exact.ppf(edges), [0], exact.isf(edges[::-1]), [np.inf]])
    blocks = (table(Draws(11, 2**20 * i, 256, 0, 500).tails()) for i in range(8))
    counts = sum(np.histogram(block, cuts)[0] for block in blocks)
    assert stats.chisquare(counts, np.diff(exact.cdf(cuts)) * counts.sum()).pvalue > 1e-3


@pytest.mark.parametrize("distribution", [Normal(), Student(6)])
def test_draws_are_uncorrelated_across_paths_steps_streams_and_seeds(distribution):
    table, draws = table_from_tails(distribution), Draws(3, 0, 128, 0, 250)
    z = table(draws.tails())
    others = [replace(draws, seed=4), draws.for_factor(0), draws.for_marginal(0)]
    pairs = [(z, table(other.tails())) for other in others] + [(z, table(draws.tails(1)))]
    pairs += [(z, np.roll(z, shift, axis)) for axis in range(3) for shift in (1, 2)]
    for a, b in pairs:
        for transform in (np.positive, np.abs):
            correlation = np.corrcoef(transform(a).ravel(), transform(b).ravel())[0, 1]
            assert abs(correlation) < 4 / np.sqrt(z.size)
