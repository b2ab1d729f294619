import math
import tracemalloc
from pathlib import Path

import pytest

import volsim
from tests.support import INDEXES, fitted
from volsim.analysis.risk import memory
from volsim.analysis.risk.source import ScenarioSource
from volsim.core.progress import UNWATCHED
from volsim.simulation import scenarios
from volsim.simulation.executor import memory_quota


def test_a_report_that_cannot_fit_is_refused_before_anything_is_written(cli, monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 2**29)
    cli("run", INDEXES, "--no-paths", "--paths", "1e12").refused("GiB of memory", "risk.levels")
    assert not Path("out").exists()
    assert "whole number" in cli("run", INDEXES, "--paths", "1.5e0").err


def test_a_file_is_refused_likewise(cli, monkeypatch):
    volsim.simulate(fitted(), "p", paths=20_000, horizon=1, seed=1)
    monkeypatch.setattr(memory, "usable_memory", lambda: 400_000)
    cli("report", "p").refused("20,000 paths needs about")
    assert cli("report", "p", "--set", "risk.levels=0.999").code == 0


@pytest.mark.thorough
@pytest.mark.parametrize(
    "more", ["risk.levels=0.8", "risk.levels=0.95", "portfolio.positions={SP500: 1, NASDAQ: 2}"]
)
def test_the_estimate_is_near_what_a_report_allocates(monkeypatch, more):
    monkeypatch.setattr(scenarios, "_BLOCK_VALUES", 2**14)  # so that the blocks count for little
    fit = fitted(
        "model=gbm", "dependence=ccc", "simulation={paths: 1e6, horizon: 2, seed: 1}", more
    )
    source = ScenarioSource.of_fit(fit, 1, UNWATCHED)
    estimate = memory.report_memory(fit.config.simulation, fit.risk_factors, fit.config)
    list(source.blocks_of(range(16)))  # this loads the kernels
    tracemalloc.start()
    try:
        source.measure(fit.config, False, 1, UNWATCHED)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.75 * peak < estimate < peak


@pytest.mark.parametrize("name", ["job/memory.max", "memory/job/memory.limit_in_bytes"])
def test_a_containers_limit_is_seen(tmp_path, name):
    assert memory_quota(tmp_path) == math.inf
    for path, text in {
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        f"sys/fs/cgroup/{name}": "4096\n",
    }.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    assert memory_quota(tmp_path) == 4096
