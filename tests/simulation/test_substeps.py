import duckdb
import numpy as np
import pytest
from scipy import stats

import volsim
from tests.support import fitted, simulated

BROWNIAN = "model=gbm", "dependence={name: ccc, copula: t}"


def test_a_brownian_paths_observations_do_not_depend_on_what_lies_between():
    whole = simulated(fitted(*BROWNIAN), paths=50, horizon=300)
    split = simulated(fitted(*BROWNIAN), paths=50, horizon=300, substeps=7)
    np.testing.assert_allclose(split[..., 6::7], whole, rtol=1e-12)


def test_the_parts_of_a_step_are_independent_normals_with_the_factors_correlation():
    fit, paths = fitted("model=gbm", "dependence={name: ccc, copula: gaussian}"), 100_000
    parts = simulated(fit, paths=paths, horizon=2, substeps=3, output="changes")
    mu, sigma = fit.factors["SP500"].parameters.values()
    distribution = stats.norm((mu - sigma**2 / 2) / 756, sigma / np.sqrt(756))
    assert stats.kstest(parts[0].ravel(), distribution.cdf).pvalue > 1e-4
    expected = np.kron(fit.dependence.arrays["correlation"], np.eye(6))
    assert abs(np.corrcoef(np.hstack(parts).T) - expected).max() < 4.5 / np.sqrt(paths)


@pytest.mark.parametrize("output", ["levels", "changes"])
def test_the_file_has_a_row_a_substep_and_the_report_reads_the_observations(tmp_path, output):
    reports = []
    for substeps in (1, 4):
        settings = [f"substeps={substeps}", f"output={output}", "calendar=weekdays"]
        overrides = [f"simulation.{setting}" for setting in settings]
        file = tmp_path / f"{substeps}.parquet"
        volsim.simulate(fitted(*BROWNIAN), file, paths=500, horizon=12, seed=1, overrides=overrides)
        reports.append(volsim.report(file).factors["SP500"])
    rows = duckdb.sql(f"select path, step, substep, day(date) from '{file}' limit 5").fetchall()
    assert rows == [(0, 1, 1, 1), (0, 1, 2, 1), (0, 1, 3, 1), (0, 1, 4, 1), (0, 2, 1, 2)]
    whole, split = (
        [report.moments.simulated.std, *(f.es for f in report.risk)] for report in reports
    )
    assert split == pytest.approx(whole, rel=1e-9)


def test_a_path_is_the_same_for_any_blocks_and_horizon():
    fit = fitted("model=merton")
    long = simulated(fit, paths=40, horizon=200, substeps=13, start="stationary")
    short = simulated(fit, 2, 7, paths=20, horizon=170, substeps=13, start="stationary")
    np.testing.assert_array_equal(short, long[:, :20, : 170 * 13])


@pytest.mark.parametrize(
    ("model", "setting", "advice"),
    [
        ("gjr", "substeps=2", "gjr.skew_t. for SP500 has no values between"),
        ("bekk", "substeps=2", "no values between"),
        ("{name: gbm, innovations: t}", "substeps=2", "normal innovations"),
        ("gbm", "drift=5", "less than 1"),
        ("gbm", "drift={DAX: 0.01}", "no such factor"),
    ],
)
def test_what_a_model_cannot_do_is_refused(tmp_path, model, setting, advice):
    with pytest.raises(volsim.InputError, match=advice):
        volsim.simulate(
            fitted(f"model={model}"), tmp_path / "x", overrides=[f"simulation.{setting}"]
        )
