"""A real scheduler and two worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import dask
import distributed
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import INDEXES, assert_same_report, fitted, process
from volsim.simulation import dataset

pytestmark = pytest.mark.thorough

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
QUICK = ["model=garch", "data.window=1100", "dependence=ccc"]


@pytest.fixture
def cluster(tmp_path):
    def started(*words):
        command = [sys.executable, "-m", "dask", *map(str, words), *LOOPBACK]
        environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment))
        return processes[-1]

    processes, file, deadline = [], tmp_path / "scheduler.json", time.monotonic() + 90
    try:
        started("scheduler", "--port", 0, "--scheduler-file", file)
        while not file.exists() or not file.read_text().strip().endswith("}"):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        workers = [started("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield SimpleNamespace(address=address, workers=workers)
    finally:
        for child in processes:
            child.kill()
            child.wait()


def test_a_cluster_gives_what_threads_give_even_if_a_worker_is_killed(
    cluster, tmp_path, monkeypatch
):
    there = {"scheduler": cluster.address}
    bootstrap = [
        *QUICK,
        "calibration={standard_errors: bootstrap, replications: 20}",
        "factors.SP500={name: auto, candidates: [garch, gbm]}",
    ]
    fit = volsim.calibrate(INDEXES, overrides=bootstrap, **there)
    assert fit == volsim.calibrate(INDEXES, overrides=bootstrap)
    assert (
        volsim.backtest(INDEXES, overrides=QUICK, **there).report
        == volsim.backtest(INDEXES, overrides=QUICK).report
    )
    candidates = [*QUICK, "compare.models=[garch, gbm]"]
    assert volsim.compare(INDEXES, overrides=candidates, **there) == volsim.compare(
        INDEXES, overrides=candidates
    )
    with pytest.raises(volsim.InputError, match="SP500: the window is 5000"):
        volsim.calibrate(
            INDEXES, overrides=[*QUICK, "model={name: historical, window: 5000}"], **there
        )

    monkeypatch.setattr(dataset, "_FEWEST_VALUES", 100_000)
    size, seen = {"paths": 30_000, "horizon": 50, "seed": 5}, []

    def kill_one(activity, done, total):
        seen.append(done)
        cluster.workers[0].kill()

    volsim.simulate(
        fit, tmp_path / "parts", **size, **there, watcher=volsim.Watcher(progress=kill_one)
    )
    assert (len(seen), cluster.workers[0].wait()) == (30, -9)
    volsim.simulate(fit, tmp_path / "whole.parquet", **size)
    assert pq.read_table(tmp_path / "parts").equals(pq.read_table(tmp_path / "whole.parquet"))
    expected = volsim.report(tmp_path / "whole.parquet").model_dump()
    assert_same_report(volsim.report(tmp_path / "parts", **there).model_dump(), expected)
    settings = [*bootstrap, *(f"simulation.{key}={value}" for key, value in size.items())]
    direct = volsim.run(INDEXES, tmp_path / "out", overrides=settings, write_paths=False, **there)
    assert_same_report(direct.model_dump(), expected)


def test_a_local_cluster_starts_and_stops_in_silence(tmp_path):
    volsim.write_fit(fitted(*QUICK), tmp_path / "fit.json")
    words = (
        "simulate",
        "fit.json",
        "--seed",
        1,
        "--horizon",
        5,
        "--scheduler",
        "local",
        "--threads",
        1,
        "-o",
        "parts",
    )
    done = process(*words, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert volsim.report(tmp_path / "parts").paths == 10_000


def test_a_scheduler_that_is_not_there_is_a_clear_error(cli):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # the port is ours, and nothing listens on it
        outcome = cli(
            "calibrate", INDEXES, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        )
    outcome.refused("cannot be reached", code=1)
