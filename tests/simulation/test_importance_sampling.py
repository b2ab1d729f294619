import json
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from scipy import stats

import volsim
from tests.support import (
    INDEXES,
    MEASURED,
    assert_same_report,
    chosen,
    fitted,
    simulated,
    simulated_table,
)
from volsim.analysis.risk.aim import tilt_for
from volsim.analysis.risk.source import ScenarioSource
from volsim.api._arguments import ready_to_simulate
from volsim.core.progress import UNWATCHED
from volsim.models import registry
from volsim.models.base.model import Model
from volsim.numerics.streams import Draws
from volsim.simulation.pilot import Target, choose_tilt
from volsim.simulation.scenario_file import ScenarioFile
from volsim.simulation.scenarios import Scenarios
from volsim.simulation.tilt import ShiftedScores, Tilt, TiltComponent

ON = "simulation.importance_sampling=true"
LONG = "portfolio.positions={SP500: 1}"
GBM = "model=gbm", "data.columns=SP500"
T_COPULA = "model=gbm", "dependence={name: ccc, copula: t, fixed: {nu: 4}}"
SMALL = {"paths": 200, "horizon": 12, "seed": 1}


def tilted(fit, *overrides, paths=200, horizon=12):
    fit = ready_to_simulate(fit, False, [ON, *overrides], paths=paths, horizon=horizon, seed=1)
    return Scenarios(fit, fit.config.simulation, tilt_for(fit))


def joined(blocks):
    blocks = list(blocks)
    return np.hstack([b.values for b in blocks]), np.concatenate([b.weights for b in blocks])


def assert_mean(terms, expected):
    assert abs(terms.mean() - expected) < 4 * terms.std() / np.sqrt(len(terms))


def test_weights_are_the_ratio_of_normal_densities_however_the_steps_are_drawn():
    shifts = {3: [0.5, -1.0], 5: [0.0, 0.4]}
    tilt = Tilt(
        components=[TiltComponent(share=0.25, horizon=h, shifts=s) for h, s in shifts.items()]
    )
    plain = Draws(1, 0, 8, 0, 6)

    def scores(tilting):
        draws = Draws(1, 0, 8, 0, 6, tilting=tilting)
        tails = np.array([draws.for_all().tails(), draws.for_factor(0).tails()])
        return (np.sign(tails) * stats.norm.isf(abs(tails))).transpose(1, 3, 0, 2).reshape(-1, 2, 6)

    z = scores(whole := ShiftedScores(tilt, plain, 1))
    means = np.array(
        [np.zeros((2, 6)), *(np.outer(s, np.arange(6) < h) for h, s in shifts.items())]
    )
    moved = z - scores(None)
    assert (abs(moved[:, None] - means).max(axis=(2, 3)).min(axis=1) < 1e-6).all()
    densities = stats.norm.pdf(z[:, None] - means).prod(axis=(2, 3))
    expected = densities[:, 0] / (densities @ [0.5, 0.25, 0.25])
    assert tilt.weights(whole.sums()) == pytest.approx(expected, rel=1e-6)

    patchy = ShiftedScores(tilt, plain, 1)
    for first_step in (2, 2, 1):
        Draws(1, 0, 8, first_step, 2, tilting=patchy).for_factor(0).tails()
    assert np.array_equal(patchy.sums(), whole.sums())


@pytest.mark.parametrize("overrides", [[LONG], [], [LONG, "simulation.substeps=2"]])
def test_weighted_tails_match_the_lognormal_with_less_variance(overrides):
    fit = fitted(*GBM)
    changes = np.diff(np.log(np.loadtxt(INDEXES, delimiter=",", skiprows=1, usecols=1)))
    scenarios = tilted(fit, "simulation.output=changes", *overrides, paths=50_000, horizon=10)
    values, weights = joined(map(scenarios.header.at_observations, scenarios.blocks(1)))
    assert 0 < weights.min() < weights.max() <= 2
    assert_mean(weights, 1)
    for horizon in (1, 10):
        mean, std = horizon * changes.mean(), np.sqrt(horizon) * changes.std()
        total, z = values[0, :, :horizon].sum(axis=1), stats.norm.ppf(0.01)
        in_tail = weights * (total < mean + z * std)
        assert_mean(in_tail, 0.01)
        assert_mean(in_tail * np.exp(total), np.exp(mean + std**2 / 2) * stats.norm.cdf(z - std))
        assert in_tail.var() < 0.01 * 0.99 / 3
        if not overrides:
            assert (weights * (total > mean - z * std)).var() < 0.01 * 0.99 / 3


@pytest.mark.thorough
@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["simulation.start=stationary"],
        ["stress.moves={factor: NASDAQ, change: -0.05, step: 2}"],
    ],
)
def test_weighted_garch_tails_match_plain_paths(overrides):
    fit = ready_to_simulate(
        fitted("model=gjr", "dependence={name: dcc, copula: t}"), False, overrides
    )
    start = fit.config.simulation.start
    paths = 10_000 if start == "stationary" else 100_000
    plain = simulated(fit, paths=paths, horizon=10, seed=2, start=start)
    values, weights = joined(tilted(fit, LONG, paths=paths, horizon=10).blocks(1))
    assert_mean(weights, 1)
    for column in (0, 9):
        below = np.quantile(plain[0, :, column], 0.01)
        assert_mean(weights * (values[0, :, column] < below) - (plain[0, :, column] < below), 0)


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["bekk", "merton", "vasicek"])
def test_other_kinds_of_model_gain_precision_without_bias(model):
    fit = fitted(*chosen(model), "data.window=500")
    plain = simulated(fit, paths=50_000, horizon=2, seed=2)[0, :, 1]
    values, weights = joined(tilted(fit, paths=50_000, horizon=2).blocks(1))
    below = np.quantile(plain, 0.01)
    in_tail = weights * (values[0, :, 1] < below)
    assert_mean(in_tail - (plain < below), 0)
    assert in_tail.var() < 0.01 * 0.99


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model", [name for name in registry.models(Model) if MEASURED in chosen(name)]
)
def test_realized_models_gain_precision_and_their_measures_are_unbiased(model):
    fit = fitted(*chosen(model), "data.window=500")
    plain = simulated(fit, paths=50_000, horizon=3, seed=2, realized=True)[..., -1]
    scenarios = tilted(fit, LONG, "simulation.realized=true", paths=50_000, horizon=3)
    values, weights = joined(scenarios.blocks(1))
    assert scenarios.header.measures
    assert_mean(weights, 1)
    for weighted, unweighted in zip(values[..., -1], plain, strict=True):
        low, high = np.quantile(unweighted, [0.01, 0.99])
        assert_mean(weights * (weighted <= low) - (unweighted <= low), 0)
        assert_mean(weights * (weighted > high) - (unweighted > high), 0)
    in_tail = weights * (values[0, :, -1] < np.quantile(plain[0], 0.01))
    assert in_tail.var() < 0.01 * 0.99 / 2


def test_a_path_and_its_weight_depend_only_on_its_number(monkeypatch):
    scenarios = tilted(fitted(*T_COPULA), LONG)
    values, weights = joined(scenarios.blocks(1))
    longer = tilted(fitted(*T_COPULA), LONG, paths=300)
    monkeypatch.setattr("volsim.simulation.pilot._pilot_run", lambda *_: pytest.fail("a pilot ran"))
    for other in (scenarios, longer, pickle.loads(pickle.dumps(scenarios))):
        other_values, other_weights = joined(other.blocks(2, 7, range(21, 200)))
        assert np.array_equal(other_values, values[:, 21:])
        assert np.array_equal(other_weights, weights[21:])


def test_the_tilt_follows_the_portfolio():
    fit = fitted(*T_COPULA)
    for size in (1, -1):
        tilt = tilted(fit, f"portfolio.positions={{SP500: {size}}}").header.tilt
        assert [each.horizon for each in tilt.components] == [1, 10, 12]
        common, held, other = tilt.components[0].shifts
        assert common > 0.5
        assert size * held < -1.5
        assert abs(other) < 0.2
    assert not any(each.shifts[0] for each in tilted(fitted(*GBM)).header.tilt.components)


def test_a_loss_on_a_move_either_way_is_aimed_at_both_ways():
    target = Target([1], 0.99, [1], lambda gains: gains[0] ** 2)
    first, second = choose_tilt(fitted(*T_COPULA), target).components
    assert first.shifts[1] == -second.shifts[1]
    assert abs(first.shifts[1]) > 1.5 > 5 * abs(first.shifts[2])


def test_a_users_instrument_is_priced_in_the_pilot_and_gets_both_tails(tmp_path):
    (tmp_path / "book.csv").write_text("id,type,factor,quantity\na,mine,SP500,1\n")
    overrides = [ON, f"portfolio.file={tmp_path / 'book.csv'}"]
    instruments = {"mine": lambda position, market: market.level(position.factor)}
    header = volsim.simulate(
        fitted(*GBM), tmp_path / "paths", overrides=overrides, instruments=instruments, **SMALL
    )
    assert [np.sign(each.shifts[1]) for each in header.tilt.components] == [-1, 1] * 3


def test_a_loss_that_is_certain_leaves_the_weights_at_one():
    scenarios = tilted(fitted(*GBM), LONG, "stress.moves={factor: SP500, change: -0.1}", horizon=1)
    assert (joined(scenarios.blocks(1))[1] == 1).all()


def test_every_kind_of_output_holds_the_same_float64_weights(tmp_path):
    fit, overrides = fitted(*T_COPULA), [ON, "simulation.precision=float32"]
    scenarios = tilted(fit, *overrides)
    values, weights = joined(scenarios.blocks(1))
    for name in ("paths.parquet", "paths.arrow", "paths.csv"):
        header = volsim.simulate(fit, tmp_path / name, overrides=overrides, **SMALL)
        assert header.format == "volsim.scenarios/2"
    for shard in ("1/2", "2/2"):
        volsim.simulate(fit, tmp_path / "parts", shard=shard, overrides=overrides, **SMALL)
    batches = simulated_table(fit, 200, 12, *overrides)
    assert json.loads(batches.schema.metadata[b"volsim"])["format"] == "volsim.scenarios/2"
    for table in (batches, pyarrow.csv.read_csv(tmp_path / "paths.csv")):
        assert np.array_equal(table["weight"], weights.repeat(12))
    with (
        (tmp_path / "paths.parquet").open("rb") as parquet,
        (tmp_path / "paths.arrow").open("rb") as arrow,
    ):
        for source in (
            ScenarioSource.of_file("parquet", parquet),
            ScenarioSource.of_file("arrow", arrow),
            ScenarioSource.of_dataset(tmp_path / "parts"),
            ScenarioSource.of_fit(scenarios.header.fit, 1, UNWATCHED, scenarios.header.tilt),
        ):
            read = joined(block for piece in source.pieces for block in source.blocks_of(piece))
            assert np.array_equal(read[0], values.astype(np.float32))
            assert np.array_equal(read[1], weights)


def test_plain_files_have_no_trace_of_weights_and_a_factor_may_be_called_weight():
    fit = fitted(*GBM, "data.rename={SP500: Weight}")
    plain = simulated_table(fit, 2, 2)
    assert plain.column_names == ["path", "step", "Weight"]
    header = json.loads(plain.schema.metadata[b"volsim"])
    assert header["format"] == "volsim.scenarios/1"
    assert "tilt" not in header
    assert "importance_sampling" not in header["simulation"]
    assert simulated_table(fit, 2, 2, ON).column_names == ["path", "step", "Weight_", "weight"]


@pytest.mark.parametrize(
    ("rows", "value"),
    [(slice(6, 8), bad) for bad in (np.nan, np.inf, -1.0, 0.0, 2.5)] + [(7, 0.123)],
)
def test_bad_weights_are_refused(rows, value, tmp_path):
    table = simulated_table(fitted(*GBM), 5, 2, ON)
    weights = table["weight"].to_numpy().copy()
    weights[rows] = value
    pq.write_table(table.set_column(3, "weight", pa.array(weights)), tmp_path / "bad")
    with (tmp_path / "bad").open("rb") as file, pytest.raises(volsim.InputError, match="of path 3"):
        list(ScenarioFile("bad", file).blocks())


def test_a_file_that_has_lost_its_weights_is_refused(tmp_path):
    pq.write_table(simulated_table(fitted(*GBM), 5, 2, ON).drop_columns("weight"), tmp_path / "bad")
    with (
        (tmp_path / "bad").open("rb") as file,
        pytest.raises(volsim.InputError, match="column weight"),
    ):
        ScenarioFile("bad", file)


@pytest.mark.thorough
def test_a_forecast_uses_plain_paths():
    forecasts = [
        volsim.forecast(fitted(*GBM, *extra), horizon=5, paths=200) for extra in ([], [ON])
    ]
    assert forecasts[0].factors == forecasts[1].factors


@pytest.mark.thorough
def test_a_run_reports_the_lognormal_var_and_es_with_or_without_a_file(tmp_path):
    changes = np.diff(np.log(np.loadtxt(INDEXES, delimiter=",", skiprows=1, usecols=1)))
    overrides = [
        *GBM,
        ON,
        LONG,
        "simulation.paths=20000",
        "simulation.horizon=10",
        "simulation.seed=1",
    ]
    stored, streamed = (
        volsim.run(INDEXES, tmp_path / str(kept), overrides=overrides, html=False, write_paths=kept)
        for kept in (True, False)
    )
    assert_same_report(streamed.portfolio.model_dump(), stored.portfolio.model_dump())
    for figure in stored.portfolio.risk:
        mean, std = figure.horizon * changes.mean(), np.sqrt(figure.horizon) * changes.std()
        z = stats.norm.ppf(1 - figure.level)
        tail_mean = np.exp(mean + std**2 / 2) * stats.norm.cdf(z - std) / (1 - figure.level)
        # A 95% interval is about four standard errors wide.
        assert abs(figure.var + np.expm1(mean + z * std)) < np.ptp(figure.var_interval)
        assert abs(figure.es - (1 - tail_mean)) < np.ptp(figure.es_interval)


@pytest.mark.thorough
def test_a_cluster_writes_the_weights_that_threads_write(tmp_path):
    for name, scheduler in (("one.parquet", None), ("parts", "local")):
        options = {"scheduler": scheduler, "threads": 1, "overrides": [ON, LONG]}
        volsim.simulate(fitted(*GBM), tmp_path / name, **options, **SMALL)
    assert pq.read_table(tmp_path / "parts").equals(pq.read_table(tmp_path / "one.parquet"))
