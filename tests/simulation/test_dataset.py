import json
import shutil
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import INDEXES, assert_same_report, fitted
from volsim.core import files
from volsim.core.drafts import hidden_name

PORTFOLIO = "portfolio.positions={SP500: 6, NASDAQ: -4}"
SIZE = "--paths", 2503, "--horizon", 12


@pytest.fixture
def shards(cli):
    """Five of them in `parts`, and the same paths in `whole.parquet`."""
    volsim.write_fit(fitted(PORTFOLIO), "fit.json")
    assert cli("simulate", "fit.json", *SIZE, "--seed", 7, "-o", "whole.parquet").code == 0
    for shard in range(5):
        assert (
            cli(
                "simulate", "fit.json", *SIZE, "--seed", 7, "--shard", f"{shard}/5", "-o", "parts"
            ).code
            == 0
        )
    return sorted(Path("parts").iterdir())


def test_shards_hold_the_single_files_values_and_give_its_report(cli, shards):
    assert pq.read_table("parts").equals(pq.read_table("whole.parquet"))
    assert duckdb.sql("select count(distinct path) from 'parts/*.parquet'").fetchall() == [(2503,)]
    assert_same_report(
        *(cli("report", name, "--format", "json").json for name in ("parts", "whole.parquet"))
    )
    assert "all 2,503 paths" in cli("report", "parts", "--format", "html").out


def test_what_is_missing_or_damaged_is_named_and_only_that_is_redone(cli, shards):
    before = [path.read_bytes() for path in shards]
    shards[1].unlink()
    shards[3].write_bytes(before[3][:-100])
    shutil.copy(shards[0], shards[4])
    cli("report", "parts").refused("lacks 3 of its 5 parts", "2/5, 4/5, 5/5", "--resume")
    untouched = shards[2].stat().st_ino
    assert "3 of 5 parts" in cli("simulate", "fit.json", *SIZE, "--resume", "-o", "parts").err
    assert [path.read_bytes() for path in shards] == before
    assert shards[2].stat().st_ino == untouched


def test_parts_of_another_run_are_never_mixed_in(cli, shards):
    volsim.write_fit(fitted("model=garch"), "other.json")
    for fit, seed, shard, what in [
        ("fit.json", 8, "2/5", "seed"),
        ("other.json", 7, "2/5", "fit"),
        ("fit.json", 7, "2/6", "number of parts"),
    ]:
        words = "simulate", fit, *SIZE, "--seed", seed, "--shard", shard, "-o"
        cli(*words, "parts").refused("another run", what)
        assert cli(*words, what).code == 0
        shutil.copytree("parts", "mixed")
        shutil.copytree(what, "mixed", dirs_exist_ok=True)
        cli("report", "mixed").refused("another run", what)
        shutil.rmtree("mixed")
    cli("report", shards[0]).refused("only part 1 of 5")
    shutil.copy("whole.parquet", "parts")
    cli("report", "parts").refused("whole.parquet is no part")


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--shard", "1/2", "-o", "d"], "pass --seed"),
        (["--shard", "3/2", "--seed", 1, "-o", "d"], "from 1 to N"),
        (["--shard", "1/2", "--seed", 1], "into a folder"),
        (["--shard", "1/20", "--paths", 10, "--seed", 1, "-o", "d"], "use fewer"),
        (["--resume", "--format", "csv", "-o", "d"], "are Parquet"),
    ],
)
def test_a_dataset_that_cannot_be_is_refused(cli, words, advice):
    volsim.write_fit(fitted(), "fit.json")
    cli("simulate", "fit.json", *words).refused(advice)
    assert not Path("d").exists()


def test_tails_stay_exact_over_many_parts_when_losses_are_tied(tmp_path):
    fit = fitted("model={name: historical, window: 60}", "data.columns=SP500")
    for shard in range(1, 8):
        volsim.simulate(fit, tmp_path, paths=5000, horizon=1, seed=1, shard=f"{shard}/7")
    factor = volsim.report(tmp_path, overrides="risk.levels=0.95").factors["SP500"]
    losses = 1 - pq.read_table(tmp_path)["SP500"].to_numpy() / factor.last
    assert factor.risk[0].var == np.sort(losses)[4749]
    assert factor.risk[0].es == pytest.approx(np.sort(losses)[4750:].mean(), rel=1e-12)
    assert [worst.path for worst in factor.worst_paths] == np.argsort(-losses, kind="stable")[
        :10
    ].tolist()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "more", ["simulation.seed=1", "simulation={seed: 1, substeps: 3, precision: float32}"]
)
def test_without_paths_the_report_is_the_same_and_no_old_paths_stay(cli, more):
    words = (
        "run",
        INDEXES,
        "--set",
        "model=gbm",
        "--set",
        PORTFOLIO,
        "--set",
        more,
        "--horizon",
        200,
        "--format",
        "json",
    )
    with_file, direct = cli(*words).json, cli(*words, "--no-paths").json
    assert_same_report(direct, with_file)
    assert {path.name for path in Path("out").iterdir()} == {
        "fit.json",
        "report.json",
        "report.html",
    }
    assert json.loads(Path("out/report.json").read_text()) == direct


def test_stray_files_disturb_no_reader(cli, shards):
    expected = cli("report", "parts").out
    Path("parts", f"._{shards[0].name}").write_bytes(b"\0\5\26\7Mac OS X")
    Path("parts", "_SUCCESS").touch()
    hidden_name(shards[1]).write_bytes(shards[1].read_bytes()[:1000])
    assert cli("report", "parts").out == expected
    assert "0 of 5 parts" in cli("simulate", "fit.json", *SIZE, "--resume", "-o", "parts").err
    rows = 2503 * 12
    assert len(pq.read_table("parts")) == len(pd.read_parquet("parts")) == rows
    assert duckdb.sql("select count(*) from 'parts/part-*.parquet'").fetchall() == [(rows,)]
    assert len(polars.read_parquet("parts/part-*.parquet")) == rows


def test_a_dataset_too_large_for_its_disk_is_refused_before_any_part(cli):
    volsim.write_fit(fitted(), "fit.json")
    words = "simulate", "fit.json", "--paths", 10**12, "--seed", 1, "-o", "a/b"
    cli(*words, "--resume").refused("a/b needs 3,638.0 TiB", code=1)  # 16 bytes in each of 250 rows
    cli(*words, "--shard", "1/2").refused("a/b needs 1,819.0 TiB", code=1)
    assert not Path("a").exists()


def test_only_the_missing_parts_need_room(cli, shards, monkeypatch):
    monkeypatch.setattr(files, "free_bytes", lambda place: 501 * 12 * 16)  # the values of one part
    words = "simulate", "fit.json", *SIZE, "--seed", 7
    shards[0].unlink()
    assert cli(*words, "--resume", "-o", "parts").code == 0
    shards[0].unlink()
    shards[1].unlink()
    cli(*words, "--resume", "-o", "parts").refused("free", code=1)
    assert not shards[0].exists()
    alone = cli(*words, "--shard", "1/5", "-o", "elsewhere")
    assert (alone.code, "all 5 parts need" in alone.err) == (0, True)
