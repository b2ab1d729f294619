import duckdb
import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf

import volsim
from tests.support import SAMPLE, fitted, index_returns, simulated

POSITIONS = "portfolio.positions={SP500: 600000, NASDAQ: -400000}"


def report_on(folder, *overrides, fit=None, paths=2500, horizon=40):
    file = folder / "paths.parquet"
    volsim.simulate(
        fit or fitted(POSITIONS), file, paths=paths, horizon=horizon, seed=1, overrides=overrides
    )
    return volsim.report(file)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def report(folder):
    return report_on(folder, paths=30_000)  # more than one batch


@pytest.fixture(scope="module")
def changes():
    return simulated(fitted(POSITIONS), paths=30_000, horizon=40, output="changes")


def test_duckdb_arrives_at_the_same_var_and_es(report, folder):
    sp500, nasdaq = (f"(1 - {name} / {f.last}::double)" for name, f in report.factors.items())
    losses = {
        sp500: report.factors["SP500"],
        f"600000 * {sp500} - 400000 * {nasdaq}": report.portfolio,
    }
    for loss, result in losses.items():
        assert [(f.horizon, f.level) for f in result.risk][::4] == [
            (1, 0.95),
            (10, 0.975),
            (40, 0.99),
        ]
        for figure in result.risk:
            rows = (
                f"select {loss} as loss from '{folder}/paths.parquet' where step = {figure.horizon}"
            )
            (var,) = duckdb.sql(
                f"select quantile_disc(loss, {figure.level}) from ({rows})"
            ).fetchall()[0]
            worst = f"{rows} order by loss desc limit {round(30_000 * (1 - figure.level))}"
            (es,) = duckdb.sql(f"select avg(loss) from ({worst})").fetchall()[0]
            assert (figure.var, figure.es) == pytest.approx((var, es), rel=1e-12)


def test_moments_and_correlations_are_scipys(report, changes):
    def moments(x, axis=None):
        return [x.mean(axis), x.std(axis), stats.skew(x, axis), stats.kurtosis(x, axis)]

    reported = report.factors["NASDAQ"].moments
    assert list(dict(reported.simulated).values()) == pytest.approx(moments(changes[1]), rel=1e-9)
    historical = moments(index_returns("NASDAQ").changes)
    assert list(dict(reported.historical).values()) == pytest.approx(historical, rel=1e-9)
    for spread, values in zip(reported.per_path.values(), moments(changes[1], 1), strict=True):
        assert (spread.mean, spread.sd) == pytest.approx(
            (values.mean(), values.std(ddof=1)), rel=1e-9
        )
    np.testing.assert_allclose(report.correlation.simulated, np.corrcoef(changes.reshape(2, -1)))
    history = [index_returns(name).changes for name in report.factors]
    np.testing.assert_allclose(report.correlation.historical, np.corrcoef(history))


@pytest.mark.parametrize(
    ("name", "transform"), [("returns", np.positive), ("absolute", abs), ("squared", np.square)]
)
def test_acf_distances_are_those_of_a_plain_computation(report, changes, name, transform):
    distance, x = report.factors["SP500"].acf_distance, transform(changes[0, :1000])
    history = acf(transform(index_returns().changes), nlags=10)[1:]
    each = [np.linalg.norm(acf(path, nlags=10)[1:] - history) for path in x]
    centred = x - x.mean()
    pooled = [np.mean(centred[:, k:] * centred[:, :-k]) / x.var() for k in range(1, 11)]
    expected = {
        "mean": np.mean(each),
        "sd": np.std(each, ddof=1),
        "pooled": np.linalg.norm(pooled - history),
    }
    assert distance.lags == 10
    assert dict(getattr(distance, name)) == pytest.approx(expected, rel=1e-8)


def test_a_file_of_changes_gives_the_report_of_a_file_of_levels(tmp_path):
    levels, changes = report_on(tmp_path), report_on(tmp_path, "simulation.output=changes")
    for a, b in zip(levels.portfolio.risk, changes.portfolio.risk, strict=True):
        assert (a.var, a.es) == pytest.approx((b.var, b.es), rel=1e-10)
    pair = (dict(r.factors["SP500"].moments.simulated) for r in (levels, changes))
    assert next(pair) == pytest.approx(next(pair), rel=1e-9)


def test_a_level_reports_its_fall_and_its_rise_in_its_own_unit(tmp_path):
    overrides = (
        "data.kind=levels",
        "data.columns=GS10",
        "model=garch",
        "portfolio.positions.GS10=-500",
    )
    fit = fitted(*overrides, data=SAMPLE / "us_rates_monthly.csv")
    report = report_on(tmp_path, "risk={levels: 0.99, horizons: 12}", fit=fit, horizon=12)
    moves = np.sort(simulated(fit, paths=2500, horizon=12)[0, :, -1] - fit.factors["GS10"].last)
    factor = report.factors["GS10"]
    assert factor.risk[0].var == pytest.approx(-moves[25])
    assert factor.risk_rise[0].var == pytest.approx(moves[-26])
    assert report.portfolio.risk[0].es == pytest.approx(500 * moves[-25:].mean())


def test_what_the_file_cannot_support_is_null_with_a_reason(tmp_path):
    horizons = "risk={levels: 0.99, horizons: [1, 5, 10, 99]}"
    sparse = report_on(tmp_path, "simulation.steps=[1, 10]", horizons)
    reasons = [figure.reason for figure in sparse.portfolio.risk]
    assert reasons == [None, "step 5 was not written", None, "the paths end at step 40"]
    assert sparse.portfolio.risk[2] == report_on(tmp_path, horizons).portfolio.risk[2]
    factor = sparse.factors["SP500"]
    assert (
        factor.moments.simulated
        is factor.acf_distance.absolute
        is sparse.correlation.simulated
        is None
    )
    assert "simulation.steps" in factor.moments.reason

    gaps = report_on(tmp_path, "simulation={steps: [1, 10], output: changes}", horizons)
    assert [figure.reason for figure in gaps.portfolio.risk] == reasons
    assert gaps.portfolio.risk[2].var == pytest.approx(sparse.portfolio.risk[2].var, rel=1e-10)

    short = report_on(tmp_path, horizon=3).factors["SP500"]
    assert short.moments.per_path is short.acf_distance.returns is None
    assert "at least 4" in short.acf_distance.reason
