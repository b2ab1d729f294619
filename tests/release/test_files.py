"""Every file that a release wrote still opens, and its fit and seed still give the same paths."""

import json
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.feather
import pyarrow.parquet
import pytest

import volsim

ARCHIVES = sorted(Path(__file__).parent.glob("*/*.tar.xz"))
# Texts for people may be reworded, and the version is that of the release that is running.
FREE_TO_CHANGE = {"version", "warnings", "reason", "caution", "excluded"}


def cases(keep=lambda name: True):
    chosen = [path for path in ARCHIVES if keep(path.name.removesuffix(".tar.xz"))]
    ids = [f"{path.parent.name}-{path.name.removesuffix('.tar.xz')}" for path in chosen]
    return pytest.mark.parametrize("archive", chosen, ids=ids)


def assert_holds(actual, recorded, rel, free=frozenset(), place=""):
    """Check that everything recorded is still there. There may be more fields now."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert key in actual, f"{place}.{key}"
            if key not in free:
                assert_holds(actual[key], value, rel, free, f"{place}.{key}")
    elif isinstance(recorded, list):
        assert len(actual) == len(recorded), place
        for index, pair in enumerate(zip(actual, recorded, strict=True)):
            assert_holds(*pair, rel, free, f"{place}[{index}]")
    elif isinstance(recorded, float) and rel:
        assert actual == pytest.approx(recorded, rel=rel, abs=1e-12), place
    else:
        assert actual == recorded, place


def rows_of(path):
    return (pyarrow.feather if path.suffix == ".arrow" else pyarrow.parquet).read_table(path)


def test_the_cases_cover_every_released_model(unpack):
    covered = set()
    for archive in ARCHIVES:
        unpack(archive)
        fit = json.loads(Path("fit.json").read_text())
        covered |= {part["model"] for part in (*fit["factors"].values(), fit["dependence"])}
    for names in Path(__file__).parent.glob("*/names.json"):
        assert covered >= json.loads(names.read_text())["models"].keys()


@cases()
def test_a_fit_opens_whole(archive, unpack):
    unpack(archive)
    volsim.write_fit(volsim.read_fit("fit.json"), "again.json")
    again, recorded = (json.loads(Path(name).read_text()) for name in ("again.json", "fit.json"))
    assert_holds(again, recorded, rel=0)


@cases()
def test_scenarios_give_the_same_report(archive, unpack):
    report = volsim.report(unpack(archive)).model_dump(mode="json")
    assert_holds(report, json.loads(Path("report.json").read_text()), 1e-9, FREE_TO_CHANGE)


# Changes at only some steps were one-step changes, which contradicted the manual.
@cases(lambda name: name != "changes_at_some_steps")
def test_a_fit_and_its_seed_give_the_same_paths(archive, unpack):
    recorded = rows_of(unpack(archive))
    simulated = pyarrow.Table.from_batches(volsim.simulate_batches("fit.json"))
    assert simulated.column_names == recorded.column_names
    for field in recorded.schema:
        actual, expected = (table[field.name].to_numpy() for table in (simulated, recorded))
        assert actual.dtype == expected.dtype
        if pyarrow.types.is_floating(field.type):
            tolerance = max(1e-9, np.finfo(expected.dtype).eps)
            np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=1e-12)
        else:
            np.testing.assert_array_equal(actual, expected)


@cases(lambda name: name in ("default", "auto", "bekk", "flexible_garch", "levy", "har_cholesky"))
def test_a_config_keeps_its_models_and_their_estimates(archive, unpack):
    unpack(archive)
    fit, recorded = volsim.calibrate("config.json"), volsim.read_fit("fit.json")
    assert fit.log_likelihood == pytest.approx(recorded.log_likelihood, rel=1e-9)
    assert fit.bic == pytest.approx(recorded.bic, rel=1e-9)
    for part, expected in zip(fit.parts, recorded.parts, strict=True):
        assert part.label == expected.label
        assert part.parameters == pytest.approx(expected.parameters, rel=1e-6)


def test_one_step_changes_at_some_steps_are_not_taken_for_sums(unpack):
    scenarios = unpack(Path(__file__).parent / "5208928" / "changes_at_some_steps.tar.xz")
    volsim.report(scenarios, html="page.html")
    for factor in volsim.report(scenarios).factors.values():
        assert "were not all written" in factor.risk[-1].reason


def keys_of(value, place=""):
    if not isinstance(value, dict):
        return set()
    return {
        place,
        *(
            key
            for name, inner in value.items()
            for key in (f"{place}.{name}", *keys_of(inner, f"{place}.{name}"))
        ),
    }


@cases(lambda name: name == "default")
def test_a_fit_that_uses_nothing_new_has_no_key_that_the_release_would_refuse(archive, unpack):
    unpack(archive)
    volsim.calibrate("config.json", "again.json")
    again, recorded = (json.loads(Path(name).read_text()) for name in ("again.json", "fit.json"))
    assert keys_of(again) == keys_of(recorded)
