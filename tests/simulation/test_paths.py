import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import fitted, simulated
from volsim.simulation import paths
from volsim.simulation.executor import cpu_quota, in_order


def test_levels_compound_the_changes_from_the_last_price():
    levels, changes = (
        simulated(fitted(), paths=40, horizon=1100, output=o) for o in ("levels", "changes")
    )
    last = np.array([2506.85, 6635.28])[:, None, None]
    np.testing.assert_allclose(levels, last * np.exp(changes.cumsum(axis=2)), rtol=1e-13)


def test_chosen_steps_and_shorter_horizons_are_parts_of_the_same_paths():
    whole = simulated(fitted(), paths=40, horizon=1100)
    chosen = simulated(fitted(), paths=40, horizon=1100, steps=[1, 512, 513, 1099])
    np.testing.assert_array_equal(chosen, whole[..., [0, 511, 512, 1098]])
    np.testing.assert_array_equal(simulated(fitted(), paths=40, horizon=7), whole[..., :7])


def test_the_size_of_a_tile_changes_no_bit(monkeypatch):
    expected = simulated(fitted(), paths=70, horizon=50)
    monkeypatch.setattr(paths, "_TILE_STEPS", 7)
    monkeypatch.setattr(paths, "_TILE_VALUES", 250)
    np.testing.assert_array_equal(simulated(fitted(), paths=70, horizon=50), expected)


def test_the_file_has_the_documented_layout_and_the_same_bytes_for_any_threads(tmp_path):
    for threads in (1, 3):
        volsim.simulate(
            fitted(), tmp_path / f"{threads}", paths=9000, horizon=250, seed=1, threads=threads
        )
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()
    table = pq.read_table(tmp_path / "1")
    assert table.schema.names == ["path", "step", "SP500", "NASDAQ"]
    assert table.schema.types == [pa.int64(), pa.int32(), pa.float64(), pa.float64()]
    np.testing.assert_array_equal(table["path"], np.arange(9000).repeat(250))
    np.testing.assert_array_equal(table["step"], np.tile(np.arange(1, 251), 9000))
    np.testing.assert_array_equal(table["NASDAQ"], simulated(fitted(), paths=9000)[1].ravel())


def test_tasks_come_back_in_order_and_few_run_ahead():
    started, threads = [], set()

    def work(task):
        started.append(task)
        threads.add(threading.current_thread())
        return task

    for task in in_order(work, range(200), threads=2):
        assert task in started
        assert len(started) <= task + 4
    assert sorted(started) == list(range(200))
    assert threading.main_thread() not in threads


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, np.inf),
        ({"sys/fs/cgroup/cpu.max": "max 100000"}, np.inf),
        ({"proc/self/cgroup": "0::/a/b", "sys/fs/cgroup/a/cpu.max": "150000 100000"}, 1.5),
        (
            {
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "300000",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            },
            3,
        ),
        (
            {
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            },
            np.inf,
        ),
    ],
)
def test_a_containers_quota_limits_the_threads(tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == expected


@pytest.mark.parametrize("substeps", [1, 3])
def test_changes_at_some_steps_are_those_since_the_row_before(substeps):
    fit, steps = fitted("model=gbm"), [2, 3, 21, 42, 700]
    settings = {"paths": 40, "horizon": 700, "steps": steps, "substeps": substeps}
    logs = np.log(simulated(fit, **settings) / [[[factor.last]] for factor in fit.factors.values()])
    changes = simulated(fit, output="changes", **settings)
    np.testing.assert_allclose(changes, np.diff(logs, prepend=0), atol=1e-12)


def test_changes_at_some_steps_report_the_risk_of_the_levels(tmp_path):
    reports = []
    for output in ("levels", "changes"):
        overrides = {"simulation.steps": [21, 42], "simulation.output": output}
        volsim.simulate(
            fitted(), tmp_path / "p", paths=500, horizon=42, seed=1, overrides=overrides
        )
        reports.append(
            [figure.es for figure in volsim.report(tmp_path / "p").factors["SP500"].risk]
        )
    np.testing.assert_allclose(*reports, rtol=1e-12)
