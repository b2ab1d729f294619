import numpy as np
import pytest
from arch import univariate as peer
from scipy import integrate, stats

from volsim.models.distributions.distribution import table_between, table_from_tails
from volsim.models.distributions.ged import Ged
from volsim.models.distributions.nig import Nig
from volsim.models.distributions.normal import Normal
from volsim.models.distributions.scale_mixture import mixture_quantile
from volsim.models.distributions.skew_t import SkewT
from volsim.models.distributions.student import Student

SMOOTH = [
    Normal(),
    Student(2.5),
    Student(7),
    Student(500),
    SkewT(5, -0.3),
    SkewT(9, 0.6),
    Ged(1.1),
    Ged(3),
    Nig(0.1, 0.4),
    Nig(2, -0.3),
    Nig(400, 0.8),
]
TAILS = np.geomspace(1e-15, 0.499, 4001)


def integral(function, low=-np.inf, high=np.inf):
    return integrate.quad(lambda z: function(np.array([z]))[0], low, high, limit=400, epsabs=0)[0]


@pytest.mark.parametrize("distribution", SMOOTH, ids=repr)
class TestEveryDistribution:
    def test_it_has_mean_zero_and_variance_one(self, distribution):
        def moment(k, low, high):
            return integral(lambda z: z**k * np.exp(distribution.log_density(z)), low, high)

        below, above = (
            [moment(k, *side) for k in range(3)] for side in [(-np.inf, 0), (0, np.inf)]
        )
        np.testing.assert_allclose(np.add(below, above), [1, 0, 1], atol=1e-6)
        assert distribution.downside_variance() == pytest.approx(below[2], abs=1e-6)
        assert distribution.mean_abs() == pytest.approx(above[1] - below[1], abs=1e-6)

    def test_the_cdf_integrates_the_density_and_the_quantile_inverts_it(self, distribution):
        for z in (-6.0, -1.0, 0.3, 2.0):
            mass = integral(lambda x: np.exp(distribution.log_density(x)), high=z)
            assert distribution.cdf(np.array([z]))[0] == pytest.approx(mass, rel=1e-6)
        np.testing.assert_allclose(distribution.cdf(distribution.quantile(TAILS)), TAILS, rtol=1e-8)

    def test_normal_scores_are_precise_in_both_tails(self, distribution):
        scores = stats.norm.ppf(TAILS)
        np.testing.assert_allclose(
            distribution.normal_scores(distribution.quantile(TAILS)), scores, atol=1e-8
        )
        upper = -distribution.mirrored().quantile(TAILS)
        np.testing.assert_allclose(distribution.normal_scores(upper), -scores, atol=1e-8)

    @pytest.mark.parametrize("source", [None, Normal(), Student(3.5), Student(40)], ids=repr)
    def test_its_table_is_monotone_and_right_far_into_both_tails(self, distribution, source):
        table = table_between(source, distribution) if source else table_from_tails(distribution)
        x = source.quantile(TAILS) if source else -TAILS
        actual = table(np.concatenate([x, -x[::-1]]))
        expected = np.concatenate(
            [distribution.quantile(TAILS), -distribution.mirrored().quantile(TAILS)[::-1]]
        )
        np.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1e-7)
        assert (np.diff(actual) > 0).all()


@pytest.mark.parametrize(
    ("distribution", "arch_distribution"),
    [
        (Normal(), peer.Normal()),
        (Ged(1.3), peer.GeneralizedError()),
        (Student(5.5), peer.StudentsT()),
        (SkewT(6, -0.2), peer.SkewStudent()),
    ],
)
def test_densities_and_quantiles_are_archs(distribution, arch_distribution):
    z, p = np.linspace(-9, 9, 37), np.linspace(0.01, 0.99, 50)
    shape = list(vars(distribution).values())
    expected = arch_distribution.loglikelihood(shape, z, np.ones_like(z), individual=True)
    np.testing.assert_allclose(distribution.log_density(z), expected, rtol=1e-12)
    np.testing.assert_allclose(distribution.quantile(p), arch_distribution.ppf(p, shape), rtol=1e-9)


def test_a_table_holds_its_ends_and_passes_a_nan_on():
    table = table_between(Normal(), Student(5))
    ends = table(np.array([-1e300, -9.0, 9.0, 1e300, np.nan]))
    assert ends[0] == ends[1] == -ends[2] == -ends[3] < Student(5).quantile(1e-16)
    assert np.isnan(ends[4])


@pytest.mark.parametrize("distribution", [Nig(0.03, 0.5), Nig(2, -0.3), Nig(300, 0.1)], ids=repr)
def test_nig_is_scipys_in_python_and_in_generic_code(distribution):
    a = distribution.zeta / np.sqrt(1 - distribution.skew**2)
    raw = stats.norminvgauss(a, a * distribution.skew)
    z = np.linspace(-8, 8, 33)
    expected = raw.logpdf(raw.mean() + raw.std() * z) + np.log(raw.std())
    generic = distribution.density.at(
        distribution.density.constants([distribution.zeta, distribution.skew]), z
    )
    np.testing.assert_allclose([distribution.log_density(z), generic], [expected] * 2, rtol=1e-10)


@pytest.mark.parametrize("ratio", [1.5, 10, 100])
@pytest.mark.parametrize("weight", [0.002, 0.3, 0.998])
def test_a_mixtures_quantile_inverts_its_cdf_however_far_apart_its_components(ratio, weight):
    weights, sigmas = np.array([1 - weight, weight]), np.array([1.0, ratio])
    scores = np.linspace(-8.3, -1e-3, 2000)
    x = mixture_quantile(weights, sigmas**2, scores)
    np.testing.assert_allclose(
        weights @ stats.norm.cdf(x / sigmas[:, None]), stats.norm.cdf(scores), rtol=1e-8
    )
