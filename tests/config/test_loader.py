import json

import jsonschema
import pytest
from ruamel.yaml import YAML

from tests.support import INDEXES, ROOT
from volsim.config.catalogue import config_schema
from volsim.config.document import YamlDocument
from volsim.config.loader import load_job
from volsim.core.errors import InputError

CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))


@pytest.fixture
def load(tmp_path):
    def read(text, *overrides):
        (tmp_path / "c.yaml").write_text(text)
        return load_job(tmp_path / "c.yaml", overrides)

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "simulation:\n  horizon: 5\n  pahts: 3",
            "line 4, simulation.pahts: unknown key; did you mean paths?",
        ),
        ("simulaton: {}", "line 2, simulaton: unknown key; did you mean simulation?"),
        ("model: gjrr", "line 2, model: there is no such model here: gjrr; did you mean gjr?"),
        (
            "model:\n  innovations: skewt",
            "line 3, model.innovations: 'skewt' is not a choice; did you mean skew_t?",
        ),
        ("model: {name: garch, fixed: {gamma: 1}}", "model.fixed: there is no parameter gamma"),
        ("model: {fixed: {nu: 2}}", "model.fixed: nu is 2, but must be > 2"),
        ("simulation: {paths: many}", "simulation.paths: should be a whole number, not 'many'"),
        ("simulation: {paths: 0}", "should be greater than or equal to 1"),
        (
            "simulation: {horizon: 5, steps: [9]}",
            "simulation.steps: step 9 lies beyond the horizon of 5",
        ),
        ("risk:\n  levels:\n  - 0.9\n  - 99", "line 5, risk.levels[1]: should be less than 1"),
        ("portfolio: {positions: {SP500: nan}}", "should be a finite number"),
        (
            "portfolio:\n  positions:\n    SP50: 1",
            "line 4, portfolio.positions.SP50: there is no such factor; did you mean SP500?",
        ),
        (
            "portfolio:\n  positions:\n    SP500: 1\n    NASDAQ:",
            "line 5, portfolio.positions.NASDAQ: this position is empty",
        ),
        ("factors: {NASDAK: garch}", "factors.NASDAK: there is no such factor"),
        ("model: gjr\nmodel: garch", "line 3, model: given twice"),
        ("model: [gjr", "not valid YAML"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(load, text, expected):
    with pytest.raises(InputError) as refusal:
        load(f"data: {{path: {INDEXES}}}\n{text}").read()
    assert "c.yaml, line " in str(refusal.value)
    assert expected in str(refusal.value)


def test_only_the_data_path_is_required(load):
    with pytest.raises(InputError, match=r"line 1, data\.path: this key is required"):
        load("data: {kind: prices}")
    job = load(f"data: {{path: {INDEXES}}}\nsimulation:")
    multivariate = job.config.multivariate_model(job.read().factors)
    assert [part.model.label for part in multivariate.components] == [
        "gjr(skew_t)",
        "gjr(skew_t)",
        "dcc(t)",
    ]


def test_scalars_mean_what_their_key_needs(load):
    config = load(
        "data: {path: x, columns: [0700, NO, 1e3], percent: yes}\n"
        "model: {fixed: {omega: 1e-6}}\nsimulation: {paths: 1e6}\n"
        "portfolio: {positions: {0700: 1_000}}"
    ).config
    assert (config.data[0].columns, config.data[0].percent) == (["0700", "NO", "1e3"], True)
    assert (config.model.fixed, config.simulation.paths) == ({"omega": 1e-6}, 1_000_000)
    assert config.portfolio.positions == {"0700": 1000}


def test_an_exception_without_a_name_changes_only_its_options(load):
    text = "data: {path: x}\nmodel: {name: garch, innovations: t}\nfactors: {A: {fixed: {mu: 0}}, B: gjr}"
    factors = load(text).config.factors
    assert (factors["A"].label, factors["A"].fixed, factors["B"].label) == (
        "garch(t)",
        {"mu": 0},
        "gjr(skew_t)",
    )


def test_overrides_reach_any_key(load):
    config = load(
        "data: [&first {path: a, kind: levels}, {<<: *first, path: b}]\n"
        "model: garch\nsimulation: {seed: 1}",
        "model.innovations=t",
        "data.start=2001-02-03",
        "data[1].columns=[X, Y]",
        'portfolio.positions."BRK.B"=5',
        "simulation.seed=null",
    ).config
    assert config.model.label == "garch(t)"
    sources = [(s.path, s.kind, str(s.start), s.columns) for s in config.data]
    assert sources == [
        ("a", "levels", "2001-02-03", None),
        ("b", "levels", "2001-02-03", ["X", "Y"]),
    ]
    assert (config.portfolio.positions, config.simulation.seed) == ({"BRK.B": 5}, None)


@pytest.mark.parametrize(
    "override", ["simulation.pahts=3", "simulation.paths", "=3", "data[4].kind=levels"]
)
def test_a_bad_override_is_blamed_instead_of_the_file(load, override):
    with pytest.raises(InputError) as refusal:
        load("data: {path: x}", override)
    assert str(refusal.value).startswith(f"--set {override}")


@pytest.fixture(scope="module")
def schema_validator():
    jsonschema.Draft202012Validator.check_schema(config_schema())
    return jsonschema.Draft202012Validator(config_schema())


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_the_json_schema_accepts_each_shipped_config_and_no_misspelling(path, schema_validator):
    yaml = YAML(typ="safe", pure=True)
    yaml.constructor.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
    content = yaml.load(path)
    schema_validator.validate(content)
    for mistake in ({"modle": "gjr"}, {"model": "gjrr"}, {"model": {"name": "gjr", "copula": "t"}}):
        with pytest.raises(jsonschema.ValidationError):
            schema_validator.validate(content | mistake)


# A comment of this length sends a text to the parser for long ones.
@pytest.fixture(params=["", "# " + "x" * 2**16], ids=["short", "long"])
def padding(request):
    return request.param


def test_short_and_long_texts_are_read_alike(padding):
    document = YamlDocument.parse(
        "c",
        "a: &x {b: 0700, c: ~, d: 'null', e: \"\"}\nf: &x\n  <<: {g: 1, h: 2}\n  g: [NO, null]\n"
        f"i: *x\nj: |\n  two\n  lines\n{padding}",
    )
    merged = {"g": ["NO", None], "h": "2"}
    expected = {"a": {"b": "0700", "d": "null", "e": ""}, "f": merged, "i": merged}
    assert document.content == {**expected, "j": "two\nlines\n"}
    assert document.origins["f", "g", 1] == "c, line 4"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("%YAML 1.3\n---\na: 1", "YAML"),
        ("%YAML 2.0\n---\na: 1", "YAML"),
        ("a: 1\nb: c: d", "line 2: not valid YAML"),
        ('a: "\\UFFFFFFFF"', "not valid YAML"),
        ("a: \x07", "not valid YAML"),
        ("a: 1\nb: *c", "line 2: not valid YAML"),
        ("a: 1\n---\nb: 2", "line 2: a second document"),
        ("a:\xa01\nb: 2", "line 1: .* no-break space"),
        ('{\n  // note\n  "a": 1,\n  "b": 2\n}', "line 2: .* start a comment with #"),
        ('// note\n{\n  "a": {\n"b": 2}}', "line 1: .* start a comment with #"),
        ("```yaml\na: 1\n```", "line 1: .* Markdown fence"),
        ("? [a]\n: 1", "plain text"),
        ("a: " + "[" * 33 + "]" * 33, "nests deeper"),
    ],
)
def test_bad_yaml_is_refused_at_any_length(padding, text, expected):
    with pytest.raises(InputError, match=expected):
        YamlDocument.parse("c", f"{text}\n{padding}")


def test_an_override_that_merges_itself_is_refused(load):
    with pytest.raises(InputError, match="nests deeper"):
        load("data: {path: x}", "model=&a {<<: *a}")


def test_an_override_may_fill_or_remove_a_position(load):
    text = "data: {path: x}\nportfolio: {positions: {A: 1, B: null, C: 3}}"
    job = load(text, "portfolio.positions.B=2", "portfolio.positions.C=null")
    assert job.config.portfolio.positions == {"A": 1, "B": 2}


def test_json_escapes_beyond_16_bits_give_their_character(load):
    names = ["𠮷野家", "Zürich"]
    assert (
        load(json.dumps({"data": {"path": "x", "columns": names}})).config.data[0].columns == names
    )
