"""What each model declares that it supports, and when a config that asks for more is refused."""

import numpy as np
import pytest

import volsim
from tests.support import INDEXES, SAMPLE, chosen, fitted, simulated
from volsim.config.compatibility import incompatibilities
from volsim.config.loader import load_job
from volsim.config.overrides import overridden
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.features import Feature
from volsim.models.base.model import Model
from volsim.models.garch.gjr import Gjr

REFUSED = [
    (["simulation.substeps=2"], "simulation.substeps: gjr(skew_t) for SP500 has no values between"),
    (["model=bekk", "simulation.substeps=2"], "simulation.substeps: bekk"),
    (["model={name: gbm, innovations: t}", "simulation.substeps=2"], "gbm(t) for SP500"),
    (["model=auto", "model.candidates=[gjr, garch]", "simulation.substeps=2"], "every candidate"),
    (["model=exp_vasicek", "data.kind=prices", "simulation.drift=0.03"], "simulation.drift: exp_vasicek"),
    (["model=ewma", "simulation.start=stationary"], "has no long-run distribution"),
    (["factors.NASDAQ=gbm", "stress.volatility_scale=2"], "gbm(normal) for NASDAQ has no volatility"),
    (["model=historical", "stress.moves={factor: SP500, change: -0.1}"], "cannot respond"),
    (["model=historical", "simulation.importance_sampling=true"], "has no shocks to shift"),
    (["model=bekk", "stress.correlation=0.5"], "stress.correlation: bekk"),
    (["dependence=independent", "stress.correlation=0.5"], "has no correlations to set"),
    (["simulation.start=stationary", "stress.volatility_scale=2"], "forgets the stressed state"),
    (["stress.moves={factor: SP500, change: -0.1, step: 300}"], "beyond the horizon of 250"),
    (["simulation.realized=true"], "no model here simulates realized measures"),
]  # fmt: skip


@pytest.mark.parametrize(("overrides", "reason"), REFUSED)
def test_run_refuses_before_it_fits(overrides, reason, tmp_path, monkeypatch):
    monkeypatch.setattr("volsim.api._run.fit_history", lambda *_: pytest.fail("it fitted first"))
    with pytest.raises(volsim.InputError) as refused:
        volsim.run(INDEXES, tmp_path / "out", overrides=overrides)
    assert reason in str(refused.value)
    assert not (tmp_path / "out").exists()


def test_calibrate_warns_and_simulate_refuses(cli):
    calibrated = cli("calibrate", INDEXES, "--set", "simulation.substeps=2", "-o", "fit.json")
    assert calibrated.code == 0
    assert "warning: this fit cannot be simulated" in calibrated.err
    cli("simulate", "fit.json", "-o", "paths.parquet").refused("simulation.substeps: gjr")
    mended = cli("simulate", "fit.json", "-o", "paths.parquet", "--set", "simulation.substeps=1")
    assert mended.code == 0


def test_only_the_factors_that_a_setting_names_need_the_feature():
    job = load_job(INDEXES, ["factors.NASDAQ=gbm", "stress.volatility_scale={SP500: 2}"])
    assert not list(incompatibilities(job.config, job.read().factors))
    assert Gjr().supports(Feature.VOLATILITY_SCALE)


@pytest.mark.thorough
@pytest.mark.parametrize("name", registry.models(Model))
def test_every_feature_that_a_model_declares_changes_its_paths(name):
    model = registry.models(Model)[name]()
    if isinstance(model, DependenceModel):
        overrides, data, date = [f"dependence={name}", "data.window=1000"], INDEXES, "2016-06-27"
    elif model.level_dependent:
        overrides = [f"model={name}", "data.columns=[TB3MS, GS10]"]
        data, date = SAMPLE / "us_rates_monthly.csv", "2008-10-01"
    else:
        overrides, data, date = [*chosen(name), "data.window=1000"], INDEXES, "2016-06-27"
    fit = fitted(*overrides, f"stress.date={date}", data=data)
    first = next(iter(fit.factors))
    long_run = fit.factors[first].properties.get("long_run_volatility")
    year = fit.factors[first].periods_per_year
    requests = {
        Feature.SUBSTEPS: 2,
        Feature.DRIFT: 0.5,
        Feature.LONG_RUN_VOLATILITY: {first: 1.2 * (long_run or 0) * year**0.5},
        Feature.STATIONARY_START: "stationary",
        Feature.STRESS_DATE: date,
        # The data end in a storm, near the highest volatility that a finite chain can reach.
        Feature.VOLATILITY_SCALE: 0.9 if model.has_latent_state else 1.1,
        Feature.FORCED_MOVES: {"factor": first, "change": 0.02},
        Feature.CORRELATION_STRESS: 0.3,
    }

    def paths(settings):
        changes = {"stress.date": None, **settings}
        config = overridden(
            fit.config,
            fit.risk_factors,
            fit.clock,
            ("simulation", "assumptions", "stress"),
            changes,
        )
        options = config.simulation.model_dump(include={"substeps", "drift", "start"})
        return simulated(fit.model_copy(update={"config": config}), paths=16, horizon=2, **options)

    plain, restored = paths({}), fit.restore()
    component = -1 if isinstance(model, DependenceModel) else 0
    decay_rate = restored.model.components[component].model.decay_rate(
        restored.estimates[component]
    )
    for feature, value in requests.items():
        partner = restored.model.factor_models[0]
        if not model.supports(feature) or not (
            feature is Feature.CORRELATION_STRESS or partner.supports(feature)
        ):
            continue
        if feature is Feature.DRIFT and fit.factors[first].kind == "level":
            continue
        if feature is Feature.LONG_RUN_VOLATILITY and not long_run:
            continue  # these parameters give it none
        if feature is Feature.STATIONARY_START and not 0 < decay_rate < 1:
            continue  # there is no state to forget, or these parameters never forget it
        asked = paths({feature.value: value})
        assert np.isfinite(asked).all(), feature
        assert not np.array_equal(asked, plain), feature
