import contextlib
import json
import os
import pty
import shlex
import subprocess
import sys

import pytest

from tests.support import INDEXES, ROOT, VOLSIM, process
from volsim.cli.main import app
from volsim.models import registry
from volsim.models.base.model import Model

SMALL = "--set", "simulation={paths: 500, horizon: 20, seed: 3}"
COMMANDS = [command.callback.__name__ for command in app.registered_commands]


@pytest.mark.thorough
@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_each_shipped_config_runs_and_its_report_fits_the_terminal(cli, tmp_path, config):
    outcome = cli("run", config, "--paths", 1000, "-o", "results")
    assert outcome.code == 0, outcome.err
    assert {p.name for p in (tmp_path / "results").iterdir()} == {
        "fit.json",
        "paths.parquet",
        "report.json",
        "report.html",
    }
    assert len((outcome.out + outcome.err).splitlines()) <= 60
    opening = outcome.out.partition("\n\n")[0]  # only a table of wide figures may be wider
    assert max(map(len, opening.splitlines())) <= 80
    details = cli("report", "results/paths.parquet", "--details").out
    written = json.loads((tmp_path / "results" / "report.json").read_text())
    assert cli("report", "results/paths.parquet", "--format", "json").json == written
    assert all(name in details for name in written["factors"])


def test_a_quiet_run_prints_what_report_does(cli):
    assert cli("run", INDEXES, *SMALL, "-q").out == cli("report", "out/paths.parquet").out


def test_the_pipeline_gives_what_run_gives(cli):
    volsim = shlex.join(VOLSIM)
    stages = f"calibrate {INDEXES} {shlex.join(SMALL)}", "simulate -", "report - --format json"
    line = " | ".join(f"{volsim} {stage}" for stage in stages)
    piped = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, check=True)
    assert piped.stderr == b""
    assert json.loads(piped.stdout) == cli("run", INDEXES, *SMALL, "--format", "json").json


def test_a_drawn_seed_is_printed_recorded_and_repeatable(cli):
    cli("calibrate", INDEXES, "-o", "fit.json")
    first = cli("simulate", "fit.json", "--paths", 200, "-o", "a.parquet")
    report = cli("report", "a.parquet", "--format", "json").json
    assert f"--seed {report['seed']}" in first.err
    assert (
        cli("simulate", "fit.json", "--paths", 200, "--seed", report["seed"], "-o", "b.parquet").err
        == ""
    )
    assert cli("report", "b.parquet", "--format", "json").json == report
    assert cli("simulate", "fit.json", "--paths", 200, "-o", "c.parquet", "--quiet").err == ""
    assert cli("report", "c.parquet", "--format", "json").json["seed"] != report["seed"]


def test_later_commands_take_only_the_overrides_that_still_count(cli):
    cli("run", INDEXES, *SMALL)
    report = cli("report", "out/paths.parquet", "--set", "risk.levels=0.9", "--format", "json").json
    assert {figure["level"] for figure in report["factors"]["SP500"]["risk"]} == {0.9}
    cli("simulate", "out/fit.json", "-o", "x", "--set", "model=garch").refused("too late", "model")
    cli("simulate", "out/fit.json", "-o", "x", "--paths", 0).refused("--paths")
    cli("report", "out/paths.parquet", "--set", "portfolio.positions.DAX=1").refused("DAX")


@pytest.mark.parametrize("command", ["calibrate", "run"])
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["nothing.yaml"], "nothing.yaml"),
        (["nothing.csv"], "nothing.csv"),
        ([INDEXES, "--set", "data.columns=SP50"], "did you mean SP500?"),
        ([INDEXES, "--set", "model=gbm", "--set", "data.kind=levels"], "not a model for SP500"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(cli, tmp_path, command, words, expected):
    cli(command, *words, "-o", "result").refused(expected)
    assert not list(tmp_path.iterdir())


@pytest.mark.thorough
def test_models_lists_the_registry_and_describes_each(cli):
    listed = cli("models", "--format", "json").json["models"]
    assert {model["name"] for model in listed} == set(registry.models(Model))
    table = cli("models").out
    for model in listed:
        assert model["name"] in table
        assert "=" in model["details"]
        assert all(
            parameter in cli("models", model["name"]).out for parameter in model["parameters"]
        )
    cli("models", "garh").refused("did you mean garch?")


def test_schema_prints_json_schema(cli):
    assert {"required": ["data"]} in cli("schema").json["anyOf"]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_an_example_and_a_place_in_the_manual(cli, command):
    assert f"Example: volsim {command}" in cli(command, "--help").out
    assert f"`volsim {command}" in (ROOT / "docs" / "commands.md").read_text()


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], "numpy pydantic rich"),
        (["models"], "numba scipy.special pyarrow"),
        (["run", INDEXES, *SMALL], "pandas scipy.stats"),
    ],
)
@pytest.mark.thorough
def test_a_command_imports_only_what_it_needs(tmp_path, words, unwanted):
    timed = [sys.executable, "-X", "importtime", "-m", "volsim", *map(str, words)]
    log = subprocess.run(timed, capture_output=True, text=True, cwd=tmp_path, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & set(unwanted.split())


@pytest.mark.thorough
def test_a_terminal_gets_a_progress_bar_but_no_parquet(cli, tmp_path):
    cli("calibrate", INDEXES, *SMALL, "-o", "fit.json")
    screen, terminal = pty.openpty()
    refused = process(
        "simulate", "fit.json", stdout=terminal, stderr=subprocess.PIPE, capture_output=False
    )
    assert refused.returncode == 2
    assert b"-o" in refused.stderr
    environment = {**os.environ, "TERM": "xterm"}
    process(
        "simulate",
        "fit.json",
        "-o",
        "p",
        stderr=terminal,
        capture_output=False,
        env=environment,
        check=True,
    )
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # how Linux says that a terminal has no more
        while chunk := os.read(screen, 1 << 16):
            shown += chunk
    os.close(screen)
    assert b"Simulating" in shown
