"""`mdsv`, `msm` and `ms_rv`, against published figures, dense matrices and closed forms."""

import functools
import math

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import stats

from tests.support import INDEXES, column, index_returns, measured, reference, series_of
from volsim.data.history import RV, Factor, History
from volsim.models.base.parameters import Calibration
from volsim.models.estimation.likelihood import Objective
from volsim.models.multifractal.mdsv import Mdsv, Msm
from volsim.models.multifractal.ms_rv import MsRv
from volsim.numerics.arrays import aligned_empty
from volsim.numerics.streams import Draws

CHAINS = {"sigma": 0.008, "nu0": 0.72, "a": 0.99, "b": 2.77, "omega": 0.4}
LEVERAGE = {"l": 40.0, "theta": 0.876}
JOINT = {"xi": -1.0, "varphi": 0.93, "delta1": -0.1, "delta2": 0.04, "gamma": 0.6}
REGIMES = {"sigma_1": 0.005, "sigma_2": 0.011, "p_1_2": 0.02, "p_2_1": 0.07}
(SERIES,) = measured(History((index_returns()[2000:2400],))).series
Mdsv33 = functools.partial(Mdsv, components=3, states=3)
MODELS = [
    Mdsv33(components=4, fixed={"mu": 3e-4, **CHAINS, **LEVERAGE, **JOINT}, observes="both"),
    Mdsv(leverage=False, fixed={**CHAINS, "shape": 2.1}, mean="zero", observes="realized"),
    Msm(
        components=6,
        fixed={"mu": 3e-4, "sigma": 0.01, "nu0": 0.6, "a": 0.995, "b": 2.0},
        observes="changes",
    ),
    MsRv(fixed={"mu": 3e-4, **REGIMES, **LEVERAGE, "shape": 2.1}, observes="both"),
]


def at_fixed(model, series=SERIES):
    return model.fit(series, Calibration())


def paths_of(model, groups, steps):
    """Return changes and realized variances from the long-run distribution, with a row for each path."""
    estimate, draws = at_fixed(model), Draws(1, 0, groups, 0, steps)
    state = {"probabilities": dense(model)[1].tolist(), "losses": [0.0] * 70}
    process, block = model.process(estimate, Factor("x")), aligned_empty(2, *draws.shape)
    block[0] = np.random.default_rng(1).standard_normal(draws.shape)
    process.measure(process.start(state, draws), block[0], block[1:], draws)
    return block.transpose(0, 1, 3, 2).reshape(2, -1, steps)


def dense(model):
    """Return the joint transition matrix, long-run distribution and variances, as in the papers."""
    v = model.fixed
    if isinstance(model, MsRv):
        up, down = v["p_1_2"], v["p_2_1"]
        sigmas = np.array([v["sigma_1"], v["sigma_2"]])
        matrix = np.array([[1 - up, up], [down, 1 - down]])
        return matrix, np.array([down, up]) / (up + down), sigmas**2
    count, states = model.size
    distribution = stats.binom.pmf(range(states), states - 1, v.get("omega", 0.5))
    values = v["nu0"] * ((2 - v["nu0"]) / v["nu0"]) ** np.arange(states)
    stays = [v["a"] ** v["b"] ** i for i in range(count)]
    matrices = [stay * np.eye(states) + (1 - stay) * distribution for stay in stays]
    parts = matrices, [distribution] * count, [values / (distribution @ values)] * count
    matrix, distribution, product = (functools.reduce(np.kron, factors) for factors in parts)
    return matrix, distribution, v["sigma"] ** 2 * product


def leverage_of(model, residuals):
    v, backcast = model.fixed, model.leverage_start == "backcast"
    x = np.append(residuals[69::-1], residuals) if backcast else residuals
    factor = np.ones(len(x))
    for t in range(0 if backcast else 70, len(x) if model.leverage else 0):
        for i in range(1, min(t, 70) + 1):
            loss = max(-x[t - i], 0) / math.sqrt(factor[t - i])
            factor[t] *= 1 + v["l"] * v["theta"] ** (i - 1) * loss
    return factor[-len(residuals) :]


@pytest.mark.parametrize(
    ("observes", "values", "expected"),
    [
        ("changes", {"l": 0.78, "theta": 0.876}, -6864.70),
        ("realized", {"shape": 2.1}, -1921.72),
        (
            "both",
            {"l": 0.78, "theta": 0.876, **JOINT, "xi": -0.5, "delta1": 0.93, "gamma": 2.1**0.5},
            -11408.31,
        ),
    ],
)
def test_mdsv_has_the_known_likelihoods_of_the_sp500(observes, values, expected):
    changes, realized = (column(reference("mdsv_sp500.csv"), name)[:4934] for name in ("r", "rv"))
    fixed = {**CHAINS, "sigma": 1.95**0.5, "omega": 0.52, **values}
    model = Mdsv33(fixed=fixed, leverage="l" in values, mean="zero", observes=observes)
    estimate = at_fixed(model, series_of(changes).with_measures({RV: realized}))
    assert estimate.log_likelihood == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.label)
@pytest.mark.thorough
def test_the_filter_is_that_of_a_dense_matrix(model):
    v, (matrix, distribution, levels) = model.fixed, dense(model)
    residuals, realized = SERIES.changes - v.get("mu", 0), SERIES.realized[:, None]
    variances = np.outer(leverage_of(model, residuals), levels)
    e = residuals[:, None] / np.sqrt(variances)
    densities = stats.norm.pdf(e) / np.sqrt(variances)
    if isinstance(model, MsRv):
        densities *= stats.invgamma.pdf(realized, v["shape"] + 1, scale=v["shape"] * variances)
    elif model.observes == "realized":
        densities = stats.gamma.pdf(realized, v["shape"], scale=variances / v["shape"])
    elif model.observes == "both":
        mean = v["xi"] + v["varphi"] * np.log(variances) + v["delta1"] * e
        densities *= stats.lognorm.pdf(
            realized, v["gamma"], scale=np.exp(mean + v["delta2"] * (e**2 - 1))
        )
    total, expected = 0.0, []
    for day, day_variances in zip(densities, variances, strict=True):
        expected.append(distribution @ matrix @ day_variances)
        distribution = distribution @ matrix * day
        total, distribution = (
            total + math.log(distribution.sum()),
            distribution / distribution.sum(),
        )
    ratio = np.mean(residuals**2) / realized.mean() if model.observes == "realized" else 1

    estimate = at_fixed(model)
    filtered = model.filter(estimate, SERIES)
    assert (estimate.log_likelihood, estimate.observed) == (pytest.approx(total), model.observes)
    np.testing.assert_allclose(
        filtered.state["probabilities"], distribution, rtol=1e-9, atol=1e-100
    )
    np.testing.assert_allclose(filtered.predictive.volatility**2 / ratio, expected, rtol=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.label)
def test_the_backward_pass_gives_the_sum_of_the_daily_scores(model):
    objective = Objective(model.model_copy(update={"fixed": {}}).likelihood(SERIES))
    x = objective.coordinates(model.fixed)
    scores = objective.scores(x)
    spreads = np.sqrt(np.square(scores).sum(axis=0))
    np.testing.assert_allclose(
        objective.evaluate(x)[1] / spreads, scores.sum(axis=0) / spreads, atol=1e-4
    )


@pytest.mark.thorough
def test_the_autocovariance_of_mdsv_is_that_of_the_papers_theorem():
    """A measurement without noise shows M itself."""
    exact = {"xi": 0.0, "varphi": 1.0, "delta1": 0.0, "delta2": 0.0, "gamma": 1e-6}
    model = Mdsv33(leverage=False, mean="zero", fixed={**CHAINS, **exact}, observes="both")
    m = paths_of(model, 2000, 101)[1] / CHAINS["sigma"] ** 2
    omega, ratio = CHAINS["omega"], 2 / CHAINS["nu0"] - 1
    big_a = (1 - omega + omega * ratio**2) / (1 - omega + omega * ratio) ** 2
    stays = CHAINS["a"] ** CHAINS["b"] ** np.arange(3)
    for lag in (0, 1, 10, 100):
        products = (m[:, 0] - 1) * (m[:, lag] - 1)
        theorem = np.prod(1 + (big_a**2 - 1) * stays**lag) - 1
        assert abs(products.mean() - theorem) < 4 * stats.sem(products)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.label)
def test_paths_have_the_long_run_volatility_and_kurtosis(model):
    properties = model.properties(estimate := at_fixed(model), Factor("x"))
    mean = model.filter(estimate, SERIES).predictive.mean[0]
    z = (paths_of(model, 1000, 120)[0, :, 70:] - mean) / properties["long_run_volatility"]
    for power, expected in [(2, 1), (4, properties["kurtosis"])]:
        by_path = (z**power).mean(axis=1)
        assert abs(by_path.mean() - expected) < 4 * stats.sem(by_path)


@pytest.mark.parametrize(
    ("model", "distribution"),
    [
        (
            Mdsv(
                leverage=False, observes="realized", fixed={**CHAINS, "nu0": 1 - 1e-9, "shape": 2}
            ),
            stats.gamma(2, scale=1 / 2),
        ),
        (
            MsRv(
                leverage=False,
                observes="realized",
                fixed={**REGIMES, "sigma_1": 0.008, "sigma_2": 0.008, "shape": 2},
            ),
            stats.invgamma(3, scale=2),
        ),
    ],
    ids=["mdsv", "ms_rv"],
)
def test_simulated_realized_variance_has_its_distribution(model, distribution):
    assert (
        stats.kstest(paths_of(model, 50, 50)[1].ravel() / 0.008**2, distribution.cdf).pvalue > 1e-3
    )


@pytest.mark.parametrize(
    ("size", "phrase"), [(40.0, None), (70.0, "drifts away"), (1000.0, "explodes")]
)
def test_mdsv_warns_of_what_its_leverage_does(size, phrase):
    fixed = {**CHAINS, **LEVERAGE, "l": size}
    model = Mdsv33(mean="zero", observes="changes", fixed=fixed)
    cautions = model.cautions(at_fixed(model, index_returns()))
    assert [phrase in text for text in cautions] == ([True] if phrase else [])


@pytest.mark.parametrize("model", [Msm, MsRv])
def test_stale_values_are_warned_of(model):
    stale = series_of(SERIES.changes * (np.arange(len(SERIES)) % 2))
    model = model(mean="zero", observes="changes")
    assert any("stale" in text for text in model.cautions(model.fit(stale, Calibration())))


def test_a_chain_slower_than_the_history_is_warned_of():
    """The slowest chain's half-life is 138 days."""
    assert not at_fixed(MODELS[2], SERIES[:140]).warnings
    assert "half-life" in at_fixed(MODELS[2], SERIES[:135]).warnings[0]


def test_mdsv_reads_and_writes_realized_variance_on_the_command_line(cli, tmp_path):
    table = np.column_stack([SERIES.changes, SERIES.realized])
    np.savetxt(tmp_path / "spx.csv", table, delimiter=",", header="r,rv", comments="")
    settings = "model=mdsv", "data.kind=log_returns", "data.realized={r: rv}"
    options = [word for setting in settings for word in ("--set", setting)]
    assert cli("calibrate", "spx.csv", *options, "-o", "fit.json").code == 0
    options = "--paths", 200, "--horizon", 5, "--set", "simulation.realized=true"
    assert cli("simulate", "fit.json", *options, "-o", "paths.parquet").code == 0
    written = pq.read_table(tmp_path / "paths.parquet")["r_rv"].to_numpy()
    assert SERIES.realized.min() < np.median(written) < SERIES.realized.max()


@pytest.mark.parametrize(
    ("model", "phrase"),
    [
        ("{name: mdsv, components: 8}", "use at most 6 components"),
        ("{name: msm, observes: both}", "data.realized"),
        ("{name: mdsv, fixed: {xi: 0}}", "no parameter xi"),
    ],
)
def test_what_cannot_be_fitted_is_refused(cli, model, phrase):
    cli("calibrate", INDEXES, "--set", f"model={model}").refused(phrase)
