import numpy as np
import pytest
from scipy import stats

import volsim
from tests.support import (
    INDEXES,
    SAMPLE,
    chosen,
    fitted,
    history_of,
    index_returns,
    simulated,
    with_known_parameters,
)
from volsim.config.sections import Simulation, Stress
from volsim.core.errors import InputError
from volsim.data.history import Series
from volsim.models import registry
from volsim.models.base.marginal import MarginalModel
from volsim.simulation.scenarios import Scenarios

STOCKS = SAMPLE / "us_stocks.csv"
NORMAL = "model={name: garch, innovations: normal, mean: zero}"

pytestmark = pytest.mark.usefixtures("remembered_fits")


def changes(*overrides, data=INDEXES, paths=20_000, horizon=1, **settings):
    return simulated(
        fitted(*overrides, data=data), paths=paths, horizon=horizon, output="changes", **settings
    )


def test_a_past_date_lends_its_volatility_but_not_its_prices():
    fit = fitted(NORMAL, "stress.date=2008-10-15")
    day = fitted("data.end=2008-10-15").factors["SP500"].observations
    then = (
        fit.multivariate_model()
        .marginals[0]
        .filter(fit.factors["SP500"], index_returns())
        .predictive.volatility[day]
    )
    ratios = changes(NORMAL, "stress.date=2008-10-15")[0] / changes(NORMAL)[0]
    np.testing.assert_allclose(ratios, then / fit.factors["SP500"].state["volatility"], rtol=1e-9)
    assert np.median(simulated(fit, paths=2000, horizon=1)[0]) == pytest.approx(2506.85, rel=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize("model", registry.models(MarginalModel))
def test_any_model_with_a_volatility_state_starts_from_a_multiple_of_it(model):
    settings = *chosen(model), "dependence=ccc", "data.window=1500"
    calm = changes(*settings)
    if not fitted(*settings).factors["SP500"].state.keys() - {"changes", "level"}:
        with pytest.raises(InputError, match="has no volatility state to scale"):
            changes(*settings, "stress.volatility_scale=2")
        return
    scale = 2
    if model == "msm":  # its variance has a ceiling, and the history ends near it
        with pytest.raises(InputError, match=r"the nearest is 1[.\d]* times"):
            changes(*settings, "stress.volatility_scale=2")
        scale = 0.5
    stressed = changes(*settings, f"stress.volatility_scale={{SP500: {scale}}}")
    assert stressed[0].std() / calm[0].std() == pytest.approx(scale, rel=0.01)
    np.testing.assert_array_equal(stressed[1], calm[1])


def test_a_set_correlation_holds_today_and_in_the_long_run(tmp_path):
    settings = "model=gbm", "dependence.copula=gaussian"
    x = changes(*settings, "stress.correlation=-0.5", horizon=300, paths=4000)
    assert [np.corrcoef(x[..., step])[0, 1] for step in (0, -1)] == pytest.approx(
        [-0.5, -0.5], abs=0.06
    )

    fit = fitted(*settings, "stress.correlation={AAPL: {IBM: 0.95, MSFT: -0.3}}", data=STOCKS)
    correlation = np.corrcoef(simulated(fit, paths=50_000, horizon=1)[..., 0])
    assert (correlation[0, 2], correlation[0, 3]) == pytest.approx((0.95, -0.3), abs=0.015)
    (warning,) = volsim.simulate(fit, tmp_path / "p", paths=10).warnings
    assert "other correlations were moved by up to 0." in warning


@pytest.mark.thorough
@pytest.mark.parametrize("dependence", ["ccc", "dcc"])
@pytest.mark.parametrize("copula", ["gaussian", "t"])
def test_the_others_follow_their_conditional_distribution(dependence, copula):
    settings = NORMAL, f"dependence={{name: {dependence}, copula: {copula}}}"
    moves = "stress.moves=[{factor: AAPL, change: -0.08}, {factor: MSFT, change: 0.01}]"
    fit, x = fitted(*settings, data=STOCKS), changes(*settings, moves, data=STOCKS)[..., 0]
    assert (set(x[0]), set(x[3])) == ({-0.08}, {0.01})

    nu = fit.dependence.parameters.get("nu", 1e9)
    z = x / np.array([[factor.state["volatility"]] for factor in fit.factors.values()])
    t = -np.sign(z) * stats.t.ppf(stats.norm.cdf(-abs(z)), nu)
    q = np.array(fit.dependence.state.get("q") or fit.dependence.arrays["correlation"])
    r, known = q / np.sqrt(np.outer(q.diagonal(), q.diagonal())), [0, 3]
    inverse, given = np.linalg.inv(r[np.ix_(known, known)]), t[known, 0]
    for other in (1, 2):
        slopes = r[other, known] @ inverse
        spread = (1 - slopes @ r[other, known]) * (nu + given @ inverse @ given) / (nu + 2)
        assert (
            stats.kstest(t[other], stats.t(nu + 2, slopes @ given, np.sqrt(spread)).cdf).pvalue
            > 1e-3
        )


@pytest.mark.thorough
@pytest.mark.parametrize("model", registry.models(MarginalModel))
def test_under_any_model_a_forced_move_feeds_back_as_it_would_in_history(model):
    settings = *with_known_parameters(chosen(model)), "dependence=ccc", "data.window=1500"
    fit = fitted(*settings)
    price = fit.factors["SP500"].kind == "price"
    size, made = ("simple_return: -0.04", np.log1p(-0.04)) if price else ("change: -80", -80)
    move = f"stress.moves={{factor: SP500, step: 3, {size}}}"
    size = {"horizon": 4, "paths": 600, "realized": bool(fit.multivariate_model().measures)}
    forced, free = changes(*settings, move, **size), changes(*settings, **size)
    np.testing.assert_array_equal(forced[..., :2], free[..., :2])
    np.testing.assert_array_equal(forced[0, :, 2], made)
    assert forced[1, :, 2].mean() < (-0.02 if price else -40)
    if fit.multivariate_model().marginals[0].has_latent_state:
        return

    def last_score(rows):
        (distribution, _) = fit.restore().predictives(history_of(fit, rows))
        return distribution.normal_scores(rows[0])[-1]

    assert [last_score(forced[:, path]) for path in range(5)] == pytest.approx(
        [last_score(free[:, path]) for path in range(5)], abs=1e-6
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model", [n for n, m in registry.models(MarginalModel).items() if m.has_latent_state]
)
def test_a_latent_state_learns_from_a_first_move_and_warns_of_a_later_one(model, tmp_path):
    fit = fitted(*chosen(model), "dependence=ccc", "data.window=1500")

    def moved(step):
        stress = Stress(moves={"factor": "SP500", "step": step, "change": -0.06})
        return fit.model_copy(update={"config": fit.config.model_copy(update={"stress": stress})})

    second = simulated(moved(1), paths=20_000, horizon=2, output="changes")[0, :, 1]
    seen = Series.of_changes(fit.multivariate_model().factors[0], np.array([-0.06, 0]))
    distribution = (
        fit.multivariate_model()
        .marginals[0]
        .filter(fit.parts.factors[0], seen, fit.state.factors[0])
        .predictive
    )
    squares = np.square(second - distribution.mean[1])
    assert (
        abs(squares.mean() - distribution.volatility[1] ** 2)
        < 4 * squares.std() / len(second) ** 0.5
    )
    (warning,) = volsim.simulate(moved(2), tmp_path / "p", paths=16, horizon=3).warnings
    assert "SP500 is latent" in warning


def test_forced_paths_are_the_same_for_any_threads_and_blocks():
    fit = fitted("stress={volatility_scale: 1.5, moves: {factor: NASDAQ, step: 2, change: -0.1}}")
    np.testing.assert_array_equal(
        simulated(fit, 3, 7, paths=40, horizon=5), simulated(fit, paths=99, horizon=5)[:, :40]
    )


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["stress.date=2030-01-01"], "run from 1999-01-04 to 2018-12-31"),
        (["stress.moves={factor: DAX, change: 1}"], "no factor DAX"),
        (["stress.moves={factor: SP500}"], "either `change` or `simple_return`"),
        (["stress.moves={factor: SP500, step: 9, change: 1}"], "beyond the horizon"),
        (["stress.correlation=1.5"], "stress.correlation: should be less than 1"),
        (["stress.correlation=0.5", "dependence=independent"], "no correlations to set"),
        (["stress.moves={factor: SP500, change: 1}", "model=historical"], "cannot respond"),
        (["stress.volatility_scale=0.01"], "the nearest is 0.2"),
    ],
)
def test_a_stress_that_cannot_be_is_refused(overrides, expected):
    with pytest.raises(InputError, match=expected):
        changes(*overrides)


def test_simulate_takes_a_stress_but_no_new_date(cli):
    volsim.write_fit(fitted(), "fit.json")
    cli("simulate", "fit.json", "-o", "p", "--paths", 100, "--set", "stress.volatility_scale=2")
    assert "Stressed: volatility_scale: 2.0" in cli("report", "p").out
    cli("simulate", "fit.json", "-o", "p", "--set", "stress.date=2008-10-15").refused(
        "set it for calibrate"
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model", [n for n, m in registry.models(MarginalModel).items() if m().measures]
)
def test_a_forced_crash_has_a_realized_variance_of_the_order_of_its_square(model):
    settings = *chosen(model), "data.columns=SP500", "data.window=1500"
    sizes = []
    for move in (-0.2, -0.4):
        forced = f"stress.moves={{factor: SP500, change: {move}}}"
        sizes.append(np.median(changes(*settings, forced, paths=500, realized=True)[1]) / move**2)
    assert max(sizes) < 10
    if model != "ms_rv":  # there, RV answers to the regime alone
        assert sizes[0] == pytest.approx(sizes[1], rel=0.3)


def start_warnings(*overrides):
    fit = fitted(*overrides)
    return "\n".join([*fit.warnings, *Scenarios(fit, Simulation(seed=1)).header.warnings])


@pytest.mark.parametrize("model", ["gbm", "merton", "historical"])
def test_a_date_names_the_factors_that_it_does_not_stress(model):
    exception = f"factors.NASDAQ={{name: {model}}}"
    warnings = start_warnings(exception, "stress.date=2008-10-15")
    assert f"does not stress NASDAQ, since {model}" in warnings
    assert "SP500" not in warnings


def test_a_date_leaves_the_whole_sample_of_historical_simulation_as_it_is():
    paths = (
        simulated(fitted("model=historical", *stress), paths=50, horizon=5)
        for stress in ([], ["stress.date=2008-10-15"])
    )
    np.testing.assert_array_equal(*paths)


def test_a_closed_day_and_a_calm_one_are_named():
    assert (
        "2008-10-12 is not in the data of SP500, NASDAQ, so 2008-10-10 is used"
        in start_warnings("stress.date=2008-10-12")
    )
    assert "lowers the volatility of SP500 (0." in start_warnings("stress.date=2017-10-16")
    assert "stress.date" not in start_warnings("stress.date=2008-10-15")
