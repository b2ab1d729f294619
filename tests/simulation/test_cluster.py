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
from volsim.core.errors import StorageError
from volsim.core.files import size_text
from volsim.simulation import dataset
from volsim.simulation.cluster import workers
from volsim.simulation.executor import in_order

pytestmark = pytest.mark.thorough

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
QUICK = ["model=garch", "data.window=1100", "dependence=ccc"]


@pytest.fixture
def empty_cluster(tmp_path):
    def started(*words, python=("-m", "dask")):
        command = [sys.executable, *python, *map(str, words), *LOOPBACK]
        environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment))
        return processes[-1]

    def add_workers(count, prelude="pass"):
        python = "-c", f"{prelude}; from dask.__main__ import main; main()"
        words = "worker", address, "--nthreads", 1, "--no-nanny"
        with distributed.Client(address, set_as_default=False) as client:
            wanted = len(client.nthreads()) + count
            added = [started(*words, python=python) for _ in range(count)]
            client.wait_for_workers(wanted, timeout=90)
        return added

    processes, file, deadline = [], tmp_path / "scheduler.json", time.monotonic() + 90
    try:
        scheduler = started("scheduler", "--port", 0, "--scheduler-file", file)
        while not file.exists() or not file.read_text().strip().endswith("}"):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        yield SimpleNamespace(address=address, scheduler=scheduler, add_workers=add_workers)
    finally:
        for child in processes:
            child.kill()
            child.wait()


@pytest.fixture
def cluster(empty_cluster):
    return SimpleNamespace(address=empty_cluster.address, workers=empty_cluster.add_workers(2))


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


def test_a_scheduler_without_workers_times_out(empty_cluster, cli, monkeypatch):
    words = "calibrate", INDEXES, "--scheduler", empty_cluster.address, "--quiet"
    monkeypatch.setenv("VOLSIM_WORKER_TIMEOUT", "0.3")
    cli(*words).refused("no worker for 0.3 seconds", "VOLSIM_WORKER_TIMEOUT", code=1)
    for wrong in ("soon", "0", "nan"):
        monkeypatch.setenv("VOLSIM_WORKER_TIMEOUT", wrong)
        cli(*words).refused(f"VOLSIM_WORKER_TIMEOUT is {wrong}")


@pytest.mark.parametrize(
    ("victim", "message"), [("worker", "has had no worker"), ("scheduler", "check its logs")]
)
def test_a_run_ends_if_it_loses_its_last_worker_or_its_scheduler(
    empty_cluster, monkeypatch, victim, message
):
    monkeypatch.setenv("VOLSIM_WORKER_TIMEOUT", "0.3")
    (worker,) = empty_cluster.add_workers(1)

    def run():
        with workers(empty_cluster.address, None, print) as dask_workers:
            for _ in in_order(time.sleep, [0, 60, 60, 60, 60], dask_workers):
                (worker if victim == "worker" else empty_cluster.scheduler).kill()

    with pytest.raises(StorageError, match=message):
        run()


def test_a_run_goes_on_when_its_last_worker_is_replaced(empty_cluster):
    (worker,), notes = empty_cluster.add_workers(1), []

    def replace_it(note):
        notes.append(note)
        empty_cluster.add_workers(1)

    with workers(empty_cluster.address, None, replace_it) as dask_workers:
        results = in_order(abs, range(0, -20, -1), dask_workers)
        assert next(results) == 0
        worker.kill()
        assert list(results) == list(range(1, 20))
    assert notes == [f"waiting for a worker to join {empty_cluster.address}"]


@pytest.mark.parametrize(
    ("prelude", "installed"),
    [
        ("import volsim; volsim.__version__ = '0.0.1'", "0.0.1"),
        ("import sys; sys.modules['volsim'] = None", "none"),
    ],
)
def test_a_worker_with_another_version_is_refused_even_if_it_joins_late(
    empty_cluster, prelude, installed
):
    (first,) = empty_cluster.add_workers(1)
    message = f"every worker needs volsim .*127.0.0.1:[0-9]+ has {installed};"
    with workers(empty_cluster.address, None, print) as dask_workers:
        assert list(in_order(size_text, [2048], dask_workers)) == ["2 KiB"]
        empty_cluster.add_workers(1, prelude)
        first.kill()
        with pytest.raises(volsim.InputError, match=message):
            list(in_order(size_text, range(10), dask_workers))
    with pytest.raises(volsim.InputError, match=message):
        volsim.calibrate(INDEXES, scheduler=empty_cluster.address)
