"""Every public name of a release still works."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def names(release):
    return json.loads((release / "names.json").read_text())


def positional(parameters):
    return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]


def test_functions_take_the_same_calls_and_classes_keep_their_attributes(names):
    current = surface.python_names()
    for name, recorded in names["python"].items():
        assert set(recorded.get("attributes", ())) <= set(current[name].get("attributes", ())), name
        old, new = recorded.get("parameters", []), current[name].get("parameters", [])
        assert positional(new)[: len(positional(old))] == positional(old), name
        assert all(parameter in new for parameter in old), name
        assert all(p in old or p[2] != "required" for p in new), name


def test_commands_keep_their_flags(names):
    current = surface.flags()
    for command, flags in names["flags"].items():
        assert set(flags) <= set(current[command]), command


def assert_keys_hold(current, recorded):
    for key, entry in recorded.items():
        default = current[key]["default"]
        if key == "compare.models":  # a new model may join the candidates, but none may leave
            default = [model for model in default if model in entry["default"]]
        assert default == entry["default"], key
        assert set(entry["choices"]) <= set(current[key]["choices"]), key


def test_config_keys_keep_their_defaults_and_choices(names):
    assert_keys_hold(surface.config_keys(), names["config"])


def test_models_keep_their_roles_parameters_and_options(names):
    current = surface.models()
    for name, recorded in names["models"].items():
        assert current[name]["role"] == recorded["role"]
        assert current[name]["parameters"] == recorded["parameters"]
        assert_keys_hold(current[name]["options"], recorded["options"])


@pytest.mark.parametrize("output", surface.OUTPUTS)
def test_an_output_keeps_its_fields(output, release, names, unpack, cli):
    unpack(release / "default.tar.xz")
    outcome, recorded = cli(*surface.OUTPUTS[output]), names["outputs"][output]
    if output.endswith(".csv"):
        assert outcome.out.startswith(recorded), outcome.err
    else:
        assert set(recorded) <= surface.field_paths(outcome.json)
