import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import FIXTURES, INDEXES, fitted
from volsim.models.estimation import maximum_likelihood
from volsim.numerics import optimiser
from volsim.numerics.covariance import NoCovarianceError


@pytest.fixture
def fit(cli):
    volsim.write_fit(fitted(), "fit.json")
    return json.loads(Path("fit.json").read_text())


@pytest.mark.parametrize(
    ("keys", "value", "expected"),
    [
        ("format", "volsim.fit/2", "upgrade volsim"),
        ("format", "other/1", "is not a fit"),
        ("factors.SP500.parameters.omega", -1, "factors.SP500: omega is -1, but must be > 0"),
        ("factors.SP500.parameters.beta", 0.99, "persistence <= 1"),
        ("factors.SP500.parameters.nu", float("nan"), "finite"),
        ("factors.SP500.parameters.betta", 0.9, "no parameter betta"),
        ("factors.SP500.parameters", {"mu": 0}, "omega is missing"),
        ("factors.SP500.state.volatility", 0, "volatility must be positive"),
        ("factors.SP500.state", {}, "volatility is missing"),
        ("factors.SP500.last", -5, "positive"),
        ("factors.SP500.model", "garch", "must match `config`"),
        ("dependence.parameters.b", 0.99, "a + b <= 1"),
        ("dependence.arrays.correlation", [[1, 1.2], [1.2, 1]], "positive definite"),
        ("dependence.state.q", [[1]], "2 by 2"),
        ("history.correlation", [[1]], "history"),
    ],
)
def test_a_fit_edited_by_hand_is_checked(cli, fit, keys, value, expected):
    *parents, last = keys.split(".")
    node = fit
    for key in parents:
        node = node[key]
    node[last] = value
    Path("fit.json").write_text(json.dumps(fit))
    cli("simulate", "fit.json", "-o", "p").refused("fit.json", expected)
    assert not Path("p").exists()


def test_a_sound_edit_takes_effect(cli, fit):
    fit["factors"]["SP500"]["state"]["volatility"] = 0.05
    Path("fit.json").write_text(json.dumps(fit), encoding="utf-16")
    cli("simulate", "fit.json", "-o", "p", "--horizon", 1, "--seed", 1)
    moments = cli("report", "p", "--format", "json").json["factors"]["SP500"]["moments"]
    assert moments["simulated"]["std"] == pytest.approx(0.05, rel=0.04)


def test_truncated_and_foreign_files_are_named_as_such(cli, fit):
    cli("simulate", "fit.json", "--paths", 100, "-o", "p")
    for name in ("fit.json", "p"):
        Path(f"cut-{name}").write_bytes(Path(name).read_bytes()[:3000])
    Path("empty").touch()
    pq.write_table(pq.read_table("p").replace_schema_metadata(None), "foreign")
    cli("simulate", "cut-fit.json", "-o", "x").refused("cut short")
    cli("simulate", "p", "-o", "x").refused("not JSON")
    cli("simulate", "empty", "-o", "x").refused("empty")
    cli("report", "cut-p").refused("cut short")
    cli("report", "fit.json").refused("not Parquet")
    cli("report", "foreign").refused("not a scenario file")
    cli("report", "empty").refused("empty")


def test_report_notices_what_another_program_did_to_the_rows(cli, fit):
    cli("simulate", "fit.json", "--paths", 100, "--horizon", 10, "-o", "p")
    table, metadata = pq.read_table("p"), pq.read_metadata("p").metadata

    def report(rows, metadata=metadata):
        pq.write_table(rows.replace_schema_metadata(metadata), "edited", row_group_size=33)
        return cli("report", "edited")

    assert report(table).out == cli("report", "p").out
    report(table.slice(0, 990)).refused("990 rows", "missing")
    report(table.take([*range(500), *range(499, 999)])).refused("out of order at path 50")
    report(table.drop_columns("NASDAQ")).refused("lost its column NASDAQ")
    report(table.set_column(2, "SP500", [np.full(1000, np.nan)])).refused("path 0 of SP500", code=3)
    report(table, {b"volsim": metadata[b"volsim"].replace(b"scenarios/1", b"scenarios/3")}).refused(
        "upgrade"
    )


def test_an_unconverged_fit_is_written_but_not_simulated_unasked(cli, monkeypatch):
    monkeypatch.setattr(optimiser, "_MOST_STEPS", 1)
    outcome = cli("calibrate", INDEXES, "-o", "fit.json")
    outcome.refused("did not converge", code=3)
    assert "warning: SP500: the fit did not converge" in outcome.err
    assert json.loads(Path("fit.json").read_text())["converged"] is False
    cli("simulate", "fit.json", "-o", "p").refused("--allow-unconverged", code=3)
    assert cli("simulate", "fit.json", "-o", "p", "--paths", 100, "--allow-unconverged").code == 0
    assert "did not converge" in cli("report", "p").out
    cli("run", INDEXES).refused("did not converge", code=3)
    assert [path.name for path in Path("out").iterdir()] == ["fit.json"]
    cli("run", INDEXES, "--set", "model=garch").refused("out/fit.json did not converge", code=3)
    assert volsim.read_fit("out/fit.json").factors["SP500"].model == "garch"


@pytest.mark.parametrize(
    "command", [("run", "--paths", 100, "-o", "."), ("calibrate", "-o", "fit.json")]
)
def test_an_unconverged_run_leaves_earlier_results_alone(cli, monkeypatch, command):
    assert cli(*command, INDEXES, "--set", "model=gbm").code == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(optimiser, "_MOST_STEPS", 1)
    cli("run", INDEXES, "-o", ".").refused("did not converge", "keeps its earlier files", code=3)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_unusable_hessian_keeps_the_estimates(cli, monkeypatch):
    expected = fitted().factors["SP500"].parameters

    def fail(*_):
        raise NoCovarianceError("the Hessian is not negative definite at the estimates")

    monkeypatch.setattr(maximum_likelihood, "covariance", fail)
    fit = cli("calibrate", INDEXES).json
    assert fit["factors"]["SP500"]["parameters"] == expected
    assert set(fit["factors"]["SP500"]["standard_errors"].values()) == {None}
    assert "SP500: no standard errors, since the Hessian" in fit["warnings"][0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# " + "x" * 2**20, "larger than the limit"),
        ("model: " + "[" * 50 + "]" * 50, "nests deeper"),
        ("model: " + "[" * 50_000, "nests deeper"),
        ("model: &a {fixed: *a}", "nests deeper"),
        ("model: &a {<<: *a}", "nests deeper"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
            "aliases expanded",
        ),
        ("simulation: {horizon: 1e7}", "1000000"),
        ("simulation: {paths: 1e13}", "1000000000000"),
    ],
    ids=range(8),
)
def test_a_config_past_a_limit_is_refused(cli, text, expected):
    Path("c.yaml").write_text(f"data: {{path: {INDEXES}}}\n{text}")
    cli("calibrate", "c.yaml").refused(expected)


def test_files_of_format_1_still_open_whole(cli):
    stored = json.loads((FIXTURES / "fit_v1.json").read_text())
    assert_contains(volsim.read_fit(FIXTURES / "fit_v1.json").model_dump(mode="json"), stored)
    report = cli("report", FIXTURES / "scenarios_v1.parquet", "--format", "json").json
    assert_contains(report, json.loads((FIXTURES / "report_v1.json").read_text()))
    cli("simulate", FIXTURES / "fit_v1.json", "-o", "again")
    for old, new in zip(
        *map(pq.read_table, (FIXTURES / "scenarios_v1.parquet", "again")), strict=True
    ):
        np.testing.assert_allclose(new, old, rtol=1e-9)


def assert_contains(actual, stored):
    """Later releases may add fields, but must keep every stored one."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"version", "warnings"}:
            assert_contains(actual[key], stored[key])
    elif isinstance(stored, list):
        for pair in zip(actual, stored, strict=True):
            assert_contains(*pair)
    else:
        assert actual == (pytest.approx(stored, rel=1e-9) if isinstance(stored, float) else stored)
