"""The mean-reverting family against closed forms, scipy, and numpy written for the test."""

import numpy as np
import pytest
from scipy import stats

import volsim
from tests.support import SAMPLE, fitted, reference, simulated
from volsim.data.history import Factor, Series
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.continuous.reverting.cir import Cir
from volsim.models.continuous.reverting.exp_vasicek import ExpVasicek
from volsim.models.continuous.reverting.jumps import ExpVasicekJumps, VasicekJumps
from volsim.models.continuous.reverting.vasicek import Vasicek
from volsim.models.distributions import noncentral
from volsim.models.estimation.likelihood import Objective
from volsim.numerics.streams import Draws

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RATES = SAMPLE / "us_rates_monthly.csv"
MONTHLY = Factor("x", "level", 12)
PLAIN = Calibration(standard_errors="none")
SIGNIFICANCE = 1e-4
CRITICAL_Z = stats.norm.isf(SIGNIFICANCE / 2)
PATHS, TODAY = 40_000, 3.13
JUMPS = {
    "one_sided": {"intensity": 5, "jump_mean": 0.2, "jump_sigma": 0.1},
    "two_sided": {"up_intensity": 3, "up_jump_mean": 0.3, "up_jump_sigma": 0.1}
    | {"down_intensity": 1, "down_jump_mean": 0.4, "down_jump_sigma": 0.2},
}


def bills(model, *more):
    return fitted("data.columns=TB3MS", f"model={model}", *more, data=RATES)


def levels_after(fit, months, **settings):
    return simulated(fit, paths=PATHS, horizon=months, steps=months, **settings)[0, :, -1]


def monthly(levels):
    return Series.of_changes(MONTHLY, np.diff(levels), first=levels[0])


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < CRITICAL_Z * sample.std() / np.sqrt(len(sample))


def assert_distribution(sample, distribution):
    assert stats.kstest(sample, distribution.cdf).pvalue > SIGNIFICANCE
    assert_mean(sample, distribution.mean())
    assert_mean((sample - distribution.mean()) ** 2, distribution.var())


def vasicek_distribution(x, years, speed, mean, sigma):
    decay = np.exp(-speed * years)
    return stats.norm(mean + (x - mean) * decay, sigma * np.sqrt((1 - decay**2) / (2 * speed)))


def cir_distribution(x, years, speed, mean, sigma, shift=0.0):
    decay = np.exp(-speed * years)
    scale = sigma**2 * (1 - decay) / (4 * speed)
    degrees = 4 * speed * (mean + shift) / sigma**2
    return stats.ncx2(degrees, (x + shift) * decay / scale, loc=-shift, scale=scale)


def exp_vasicek_distribution(x, years, speed, mean, sigma, shift=0.0):
    logs = vasicek_distribution(np.log(x + shift), years, speed, mean, sigma)
    return stats.lognorm(logs.std(), loc=-shift, scale=np.exp(logs.mean()))


@pytest.mark.parametrize(
    ("model", "expected"), [("vasicek", (0.1790, 5.442, 1.566)), ("cir", (0.1445, 5.499, 0.5682))]
)
def test_the_bill_rate_to_2007_has_the_known_estimates(model, expected):
    factor = bills(model, "data.end=2007-12-31").factors["TB3MS"]
    assert tuple(float(f"{x:.4g}") for x in factor.parameters.values()) == expected
    assert model != "cir" or factor.log_likelihood == pytest.approx(-227.269, abs=5e-4)
    assert "Dickey-Fuller t = -2.31" in factor.warnings[0]


CLOSED_FORMS = [
    (Vasicek, vasicek_distribution, {"speed": 0.8, "mean": 5, "sigma": 1.5}, {}),
    (ExpVasicek, exp_vasicek_distribution, {"speed": 0.8, "mean": 1.5, "sigma": 0.4}, {"shift": 1}),
    (Cir, cir_distribution, {"speed": 0.8, "mean": 5, "sigma": 0.6}, {}),
    (Cir, cir_distribution, {"speed": 0.8, "mean": 1, "sigma": 1.8}, {"shift": 0.5}),  # 1.5 degrees
    (Cir, cir_distribution, {"speed": 0.8, "mean": 1, "sigma": 2.5}, {}),  # half a degree
]


@pytest.mark.parametrize(("model", "distribution", "values", "options"), CLOSED_FORMS)
@pytest.mark.thorough
def test_paths_have_the_closed_form(model, distribution, values, options):
    fit = bills({"name": model().name, "fixed": values, **options})
    for months, substeps in [(1, 1), (24, 1), (6, 4)]:
        sample = levels_after(fit, months, substeps=substeps)
        assert_distribution(sample, distribution(TODAY, months / 12, **values, **options))
    distant, properties = (
        distribution(TODAY, 40, **values, **options),
        fit.factors["TB3MS"].properties,
    )
    assert properties["long_run_mean"] == pytest.approx(distant.mean())
    assert properties["long_run_std"] == pytest.approx(distant.std())
    assert properties["half_life"] == pytest.approx(12 * np.log(2) / 0.8)
    paths = simulated(fit, paths=PATHS, horizon=2, start="stationary")[0]
    assert_distribution(paths[:, 0], distribution(TODAY, np.log(1e3) / 0.8, **values, **options))
    assert_mean(np.diff(paths)[:, 0] ** 2, properties["long_run_volatility"] ** 2)


@pytest.mark.parametrize(("model", "distribution", "values", "options"), CLOSED_FORMS)
def test_the_filter_has_the_closed_form(model, distribution, values, options):
    levels = np.array([3, 3.4, 2.9, 2.0, 2.2])
    x, changes, series = levels[:-1], np.diff(levels), monthly(levels + 50)
    filtered = model(**options).filter(Estimate(parameters=values), series, {"level": 3})
    predictive, expected = filtered.predictive, distribution(x, 1 / 12, **values, **options)
    np.testing.assert_allclose(predictive.log_density(changes), expected.logpdf(levels[1:]))
    np.testing.assert_allclose(predictive.cdf(changes), expected.cdf(levels[1:]))
    np.testing.assert_allclose(predictive.quantile(0.01), expected.ppf(0.01) - x)
    np.testing.assert_allclose(predictive.mean, expected.mean() - x)
    np.testing.assert_allclose(predictive.volatility, expected.std())
    assert filtered.state == {"level": pytest.approx(2.2)}


@pytest.mark.parametrize("degrees", [0.05, 1, 3.7, 60, 400])
def test_the_noncentral_density_is_scipys(degrees):
    noncentrality = np.geomspace(1e-2, 1e5, 40)
    for p in (1e-8, 0.3, 1 - 1e-8):
        x = np.maximum(stats.ncx2.ppf(p, degrees, noncentrality), 1e-100)
        expected = np.log(stats.ncx2.pdf(x, degrees, noncentrality))
        log_density = noncentral.log_density(x, degrees, noncentrality)
        np.testing.assert_allclose(log_density, expected, atol=1e-9)


def cir_step(degrees, levels, shocks):
    """Return the level after one step from these shocks, and its exact distribution."""
    values = {"speed": 0.5, "mean": degrees / 2, "sigma": 1.0}
    process = Cir().process(Estimate(parameters=values), MONTHLY)
    draws = Draws(1, 0, len(shocks), 0, 1)
    paths, block = process.start({"level": 1.0}, draws), shocks.copy()
    paths[:, :1] = levels
    process.advance(paths, block, draws)
    return levels + block, cir_distribution(levels, 1 / 12, **values)


@pytest.mark.parametrize(("degrees", "error"), [(1, 1e-5), (2, 1e-6), (10, 1e-7), (500, 1e-7)])
def test_a_cir_step_is_the_quantile_of_its_shock(degrees, error):
    rng = np.random.default_rng(0)
    levels, z = np.exp(rng.uniform(-9, 6, (60, 1, 16))), rng.uniform(-3, 3, (60, 1, 16))
    next_levels, distribution = cir_step(degrees, levels, z)
    assert (
        abs(next_levels - distribution.ppf(stats.norm.cdf(z))) < error * distribution.std()
    ).all()


@pytest.mark.parametrize("degrees", [0.05, 0.7, 1, 5])
@pytest.mark.parametrize("level", [1e-6, 0.05, 3])
def test_a_cir_step_rises_with_its_shock_to_any_size(degrees, level):
    shocks = np.sinh(np.linspace(-16, 16, 201))
    next_levels = np.array([cir_step(degrees, level, np.full((1, 1, 16), z))[0] for z in shocks])
    assert (np.diff(next_levels, axis=0) > -1e-12).all()
    assert 0 < next_levels.min() < 1e-9 < 1e9 < next_levels[-1].min()


def test_paths_that_reach_the_floor_stay_above_it_and_feller_is_reported():
    fit = bills("{name: cir, shift: 0.3, fixed: {speed: 0.2, mean: 0.5, sigma: 3}}")
    assert -0.3 < simulated(fit, paths=500, horizon=2000).min() < -0.3 + 1e-9
    assert fit.factors["TB3MS"].properties["feller_ratio"] == pytest.approx(0.32 / 9)
    assert "Feller's condition fails" in fit.warnings[0]
    fit = bills("{name: exp_vasicek, shift: 0.3, fixed: {speed: 1, mean: -30, sigma: 3}}")
    assert simulated(fit, paths=500, horizon=500).min() > -0.3


@pytest.mark.parametrize("sides", JUMPS)
@pytest.mark.parametrize("name", ["vasicek_jumps", "exp_vasicek_jumps"])
def test_jump_paths_have_the_exact_mean_and_variance(name, sides):
    speed, mean, sigma = 6, 1.5, 0.3  # so fast that decay within a step matters
    values = {"speed": speed, "mean": mean, "sigma": sigma, **JUMPS[sides]}
    fit = bills({"name": name, "jumps": sides, "fixed": values})
    rates, means, stds = np.reshape([*JUMPS[sides].values()], (-1, 3)).T
    total = np.sqrt(sigma**2 + rates @ (means**2 + stds**2))
    coordinate = np.log if name.startswith("exp") else np.asarray
    for months, substeps in [(1, 1), (2, 3), (24, 1)]:
        levels = levels_after(fit, months, substeps=substeps)
        expected = vasicek_distribution(coordinate(TODAY), months / 12, speed, mean, total)
        assert_mean(coordinate(levels), expected.mean())
        assert_mean((coordinate(levels) - expected.mean()) ** 2, expected.var())
    properties = fit.factors["TB3MS"].properties
    assert_mean(levels, properties["long_run_mean"])
    assert_mean((levels - properties["long_run_mean"]) ** 2, properties["long_run_std"] ** 2)


def test_a_step_with_jumps_has_the_distribution_of_jumps_timed_one_by_one():
    rng, values = np.random.default_rng(0), {"speed": 0.8, "mean": 5, "sigma": 0.3}
    exact = vasicek_distribution(TODAY, 1 / 12, 0.8, 5 - (3 * 0.3 - 0.4) / 0.8, 0.3).rvs(PATHS, rng)
    for rate, mean, std in [(3, 0.3, 0.1), (1, -0.4, 0.2)]:
        path = np.repeat(np.arange(PATHS), rng.poisson(rate / 12, PATHS))
        left = np.exp(-0.8 * rng.uniform(0, 1 / 12, len(path)))
        np.add.at(exact, path, left * rng.normal(mean, std, len(path)))
    model = {"name": "vasicek_jumps", "jumps": "two_sided", "fixed": values | JUMPS["two_sided"]}
    assert stats.ks_2samp(levels_after(bills(model), 1), exact).pvalue > SIGNIFICANCE


@pytest.mark.thorough
def test_two_sided_jumps_are_recovered_with_an_exact_gradient():
    truth = {"speed": 0.8, "mean": 5, "sigma": 0.3, **JUMPS["two_sided"]}
    fit = bills({"name": "vasicek_jumps", "jumps": "two_sided", "fixed": truth})
    series = monthly(simulated(fit, paths=1, horizon=3000)[0, 0])
    model = VasicekJumps(jumps="two_sided")
    estimate = model.fit(series, Calibration())
    for name, value in truth.items():
        assert abs(estimate.parameters[name] - value) < CRITICAL_Z * estimate.standard_errors[name]
    objective = Objective(model.likelihood(series))
    x = objective.coordinates(truth)
    slopes = [objective.evaluate(x + h)[0] - objective.evaluate(x - h)[0] for h in 1e-6 * np.eye(9)]
    np.testing.assert_allclose(objective.evaluate(x)[1], np.divide(slopes, 2e-6), rtol=1e-4)


def test_a_price_and_a_level_are_one_model_with_two_jacobians():
    level, price = bills("exp_vasicek"), bills("exp_vasicek", "data.kind=prices")
    (one,), (other,) = level.factors.values(), price.factors.values()
    assert other.parameters == pytest.approx(one.parameters)
    logs = np.log(np.loadtxt(RATES, delimiter=",", skiprows=2, usecols=2))
    assert one.log_likelihood == pytest.approx(other.log_likelihood - logs.sum())
    np.testing.assert_allclose(*(simulated(f, paths=20, horizon=50) for f in (level, price)))
    assert any("raise the model's shift" in text for text in one.warnings)
    with pytest.raises(volsim.InputError, match="a price takes no shift"):
        bills("{name: exp_vasicek, shift: 1}", "data.kind=prices")


@pytest.mark.parametrize("substeps", [1, 3])
def test_hull_white_follows_its_expected_levels(substeps, tmp_path):
    model = "{name: hull_white, expected_levels: {2: 3, 0.5: 5}, fixed: {speed: 0.8, sigma: 1}}"
    volsim.write_fit(bills(model), tmp_path / "fit.json")
    fit = volsim.read_fit(tmp_path / "fit.json")
    for months, mean in [(3, (TODAY + 5) / 2), (6, 5), (15, 4), (36, 3)]:
        sample = levels_after(fit, months, substeps=substeps)
        assert_distribution(sample, vasicek_distribution(mean, months / 12, 0.8, mean, 1))
    with pytest.raises(volsim.InputError, match="no long-run distribution"):
        simulated(fit, start="stationary")


def test_hull_white_keeps_time_over_a_long_path_and_its_filter_agrees():
    fit = bills("{name: hull_white, expected_levels: {100: 20}, fixed: {speed: 2, sigma: 0.1}}")
    changes = simulated(fit, paths=1, horizon=1500, output="changes")[0, 0]
    series, (model,) = Series.of_changes(MONTHLY, changes), fit.multivariate_model().marginals
    distribution = model.filter(fit.factors["TB3MS"], series, {"level": TODAY}).predictive
    assert stats.kstest(distribution.cdf(changes), "uniform").pvalue > SIGNIFICANCE
    assert abs(TODAY + changes.sum() - 20) < CRITICAL_Z * 0.05


def test_hull_white_reprices_the_bonds_of_its_forward_curve():
    curve = "forward_rates: {10: 6}, rates_in: percent, fixed: {speed: 0.1, sigma: 2}"
    rates = simulated(bills(f"{{name: hull_white, {curve}}}"), paths=PATHS, horizon=120)[0]
    integral = (TODAY / 2 + rates.sum(axis=1) - rates[:, -1] / 2) / 1200
    assert_mean(np.exp(-integral), np.exp(-10 * (TODAY + 6) / 200))


def test_hull_white_says_what_its_curve_lacks():
    assert "with no curve this is vasicek" in bills("hull_white").warnings[-1]
    assert "one unit" in bills("{name: hull_white, expected_levels: {1: 0.04}}").warnings[-1]
    for options, message in [
        ("forward_rates: {1: 4}", "rates_in"),
        ("forward_rates: {1: 4}, expected_levels: {1: 4}", "not both"),
        ("expected_levels: {-1: 4}", "years from today"),
    ]:
        with pytest.raises(volsim.InputError, match=message):
            bills(f"{{name: hull_white, {options}}}")


@pytest.mark.parametrize("model", [Vasicek, Cir, ExpVasicek, VasicekJumps])
def test_a_series_that_runs_away_is_reported_as_not_reverting(model):
    noise = np.random.default_rng(0).standard_t(4, 400).cumsum()
    series = monthly(np.exp(np.linspace(1, 2, 400) ** 2 + 0.005 * noise))
    estimate = model().fit(series, Calibration())
    assert estimate.converged
    assert estimate.parameters["speed"] == pytest.approx(12e-5)
    assert estimate.parameters["mean"] == pytest.approx(model().coordinate(series).levels[-1])
    assert estimate.standard_errors["speed"] is None
    assert estimate.standard_errors["sigma"] > 0
    assert "no mean reversion" in model().cautions(estimate)[0]
    assert model().decay_rate(estimate) == 1
    assert model().properties(estimate, MONTHLY)["half_life"] is None


@pytest.mark.parametrize(("model", "sigma"), [(Vasicek, 1), (Cir, 0.6)])
@pytest.mark.thorough
def test_the_bias_correction_removes_the_bias(model, sigma):
    fit = bills({"name": model().name, "fixed": {"speed": 1, "mean": TODAY, "sigma": sigma}})
    samples = list(map(monthly, simulated(fit, paths=150, horizon=180)[0]))
    estimates = [model(bias_correction=True).fit(series, PLAIN) for series in samples]
    speeds = np.array([estimate.parameters["speed"] for estimate in estimates])
    assert CRITICAL_Z * speeds.std() / np.sqrt(len(speeds)) < 4 / 15  # so the bias would show
    assert_mean(speeds, 1)
    assert speeds.min() > 0
    distribution = model().filter(estimates[0], samples[0]).predictive
    assert estimates[0].log_likelihood == pytest.approx(
        distribution.log_density(samples[0].changes).sum()
    )


def test_a_speed_that_is_all_bias_is_no_reversion():
    fit = bills("{name: cir, bias_correction: true}")
    assert fit.factors["TB3MS"].parameters["speed"] == pytest.approx(12e-5)
    assert "no mean reversion" in fit.warnings[0]


@pytest.mark.parametrize("model", [Cir, ExpVasicek, ExpVasicekJumps])
def test_levels_outside_the_support_are_refused_or_have_no_density(model):
    series = monthly(np.array([1, 0.5, -0.25, 0.25, 1]))
    with pytest.raises(volsim.InputError, match=r"shift above 0\.25"):
        model().fit(series, PLAIN)
    estimate = Estimate(parameters={"speed": 1, "mean": 1, "sigma": 1, **JUMPS["one_sided"]})
    distribution = model().filter(estimate, series, {"level": 1}).predictive
    densities = distribution.log_density(series.changes)
    assert densities[1] == -np.inf
    assert not np.isnan(densities).any()
    assert np.isfinite(
        [distribution.mean, distribution.volatility, distribution.normal_scores(series.changes)]
    ).all()
    with pytest.raises(volsim.InputError, match="shift"):
        model().process(estimate, MONTHLY).start({"level": -0.25}, Draws(0, 0, 1, 0, 1))


@pytest.mark.parametrize("model", ["cir", "exp_vasicek"])
def test_a_forced_move_carries_on_from_where_it_lands_or_is_refused(model):
    def forced(change):
        moves = f"stress.moves=[{{factor: TB3MS, step: 1, change: {change}}}]"
        fit = bills(f"{{name: {model}, fixed: {{speed: 0.8, mean: 1.5, sigma: 0.3}}}}", moves)
        return simulated(fit, paths=4000, horizon=2)[0, :, 1]

    distribution = {"cir": cir_distribution, "exp_vasicek": exp_vasicek_distribution}[model]
    for change in (-3, 10):
        assert_distribution(forced(change), distribution(TODAY + change, 1 / 12, 0.8, 1.5, 0.3))
    with pytest.raises(volsim.InputError, match="below the lowest level"):
        forced(-4)


def test_daily_bill_rates_need_a_shift_and_then_fit():
    path = reference("fred_dgs3mo_daily.csv")
    with pytest.raises(volsim.InputError, match=r"0 on 2008-12-10.*shift"):
        fitted("model=cir", data=path)
    assert fitted("model={name: cir, shift: 0.5}", data=path).converged
    warnings = fitted("model={name: exp_vasicek, shift: 0.05}", data=path).warnings
    assert any("raise the model's shift" in text for text in warnings)


@pytest.mark.parametrize("model", ["vasicek", "cir", "exp_vasicek", "vasicek_jumps"])
def test_a_daily_spread_reverts_to_the_middle_of_its_history(model):
    factor = fitted(f"model={model}", data=reference("fred_baa10y_daily.csv")).factors["BAA10Y"]
    assert factor.converged
    assert not factor.on_bound
    assert 2 < factor.properties["long_run_mean"] < 2.6


def test_a_position_in_what_may_be_a_price_warns_that_it_is_read_as_a_level():
    settings = "model=exp_vasicek", "portfolio.positions={SP500: 1}", "data.columns=SP500"
    assert "money per unit" in fitted(*settings).warnings[0]
    assert "money per unit" not in str(fitted(*settings, "data.kind=levels").warnings)
