import json
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import assert_same_report, fitted
from volsim.simulation import packed_fit
from volsim.simulation.scenario_file import ScenarioFile

SIZE = "--paths", 200, "--horizon", 5, "--seed", 1


def metadata_of(path):
    return pq.read_metadata(path).metadata


@pytest.fixture
def plain_report(cli, monkeypatch):
    """The report on a file with a plain fit. From then on every fit counts as large."""
    volsim.write_fit(fitted("stress.date=2008-10-15"), "fit.json")
    cli("simulate", "fit.json", *SIZE, "-o", "plain")
    monkeypatch.setattr(packed_fit, "PLAIN_FIT_BYTES", 0)
    monkeypatch.setattr(packed_fit, "_PIECE_BYTES", 5001)
    return cli("report", "plain", "--format", "json").json


def test_a_small_fit_is_stored_as_the_first_release_stored_it(plain_report):
    (key,) = metadata = metadata_of("plain")
    header = json.loads(metadata[key])
    assert (key, header["format"]) == (b"volsim", "volsim.scenarios/1")
    released = "format version simulation warnings columns measures part fit"
    assert list(header) == released.split()
    assert header["fit"]["dependence"] == json.loads(Path("fit.json").read_text())["dependence"]


@pytest.mark.parametrize("name", ["packed.parquet", "packed.arrow"])
def test_a_packed_fit_comes_back_exactly(cli, plain_report, name):
    cli("simulate", "fit.json", *SIZE, "-o", name)
    with Path(name).open("rb") as packed, Path("plain").open("rb") as plain:
        header, expected = ScenarioFile(name, packed).header, ScenarioFile("plain", plain).header
    assert (header.format, header.fit) == ("volsim.scenarios/2", expected.fit)
    assert cli("report", name, "--format", "json").json == plain_report


def test_only_matrices_that_are_exactly_symmetric_lose_a_triangle():
    content = {"a": [[1.0, 0.5], [0.5, 2.0]], "b": [[1.0, 0.5], [0.4, 2.0]], "c": [{"d": [[]]}]}
    packed = packed_fit._as_triangles(content)
    assert packed == {**content, "a": {"lower_triangle": [[1.0], [0.5, 2.0]]}}
    assert json.loads(json.dumps(packed), object_hook=packed_fit._as_square) == content


def test_other_programs_open_the_file_and_damage_to_its_fit_is_noticed(cli, plain_report):
    header = volsim.simulate("fit.json", "p.parquet", paths=200, horizon=5, seed=1)
    assert header.format == "volsim.scenarios/2"
    assert pd.read_parquet("p.parquet").equals(pd.read_parquet("plain"))
    assert duckdb.sql("select count(*) from 'p.parquet'").fetchall() == [(1000,)]
    metadata = metadata_of("p.parquet")
    for damaged in [
        {b"volsim": metadata[b"volsim"]},
        {**metadata, b"volsim.fit.1": metadata[b"volsim.fit.2"]},
    ]:
        pq.write_table(pq.read_table("p.parquet").replace_schema_metadata(damaged), "edited")
        cli("report", "edited").refused("damaged")


def test_a_dataset_holds_a_packed_fit_once(cli, plain_report):
    for shard in (3, 2, 1):
        cli("simulate", "fit.json", *SIZE, "--shard", f"{shard}/3", "-o", "parts")
    first, *others = sorted(Path("parts").iterdir())
    assert b"volsim.fit.0" in metadata_of(first)
    assert [list(metadata_of(path)) for path in others] == [[b"volsim"]] * 2
    assert_same_report(cli("report", "parts", "--format", "json").json, plain_report)
    cli("report", others[0]).refused("only part 2 of 3")
    first.unlink()
    assert "1 of 3 parts" in cli("simulate", "fit.json", *SIZE, "--resume", "-o", "parts").err
    edited = json.loads(Path("fit.json").read_text())
    edited["factors"]["SP500"]["state"]["volatility"] = 0.05
    Path("other.json").write_text(json.dumps(edited))
    cli("simulate", "other.json", *SIZE, "--resume", "-o", "parts").refused("differs in fit")
