import numpy as np
from scipy import stats
from statsmodels.tsa.stattools import acf

from volsim.numerics.statistics import Samples, autocorrelation


def test_moments_pooled_from_parts_are_scipys_of_the_whole():
    x = np.random.default_rng(0).gamma(2, size=700) + np.linspace(1e3, 1e3 + 5, 700)
    parts = Samples.joined(
        [Samples.of(x[:100].reshape(4, 25)), Samples.of(x[100:].reshape(2, 300))]
    )
    expected = [x.mean(), x.std(), stats.skew(x), stats.kurtosis(x)]
    np.testing.assert_allclose(parts.pooled().moments()[:, 0], expected, rtol=1e-9)


def test_the_acf_is_that_of_statsmodels():
    x = np.random.default_rng(0).normal(size=(3, 120)).cumsum(axis=1)
    np.testing.assert_allclose(autocorrelation(x, 30), [acf(row, nlags=30)[1:] for row in x])
