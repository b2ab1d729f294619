"""Paths and builders that tests share."""

import functools
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow
import pytest
from ruamel.yaml import YAML
from scipy import ndimage

import volsim
from volsim.calibration.calibrate import fit_history
from volsim.config.loader import load_job
from volsim.config.sections import Simulation
from volsim.data.history import JUMP, RV, Factor, History, Series, covariance_row
from volsim.models import registry
from volsim.models.base.model import Model
from volsim.simulation.scenarios import Scenarios

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "data" / "sample"
FIXTURES = ROOT / "tests" / "fixtures"
INDEXES = SAMPLE / "us_indexes.csv"
MEASURED = "with made-up realized measures"
VOLSIM = [sys.executable, "-m", "volsim"]


def reference(name):
    """A file of other people's data, which the project may not hold."""
    folder = os.environ.get("VOLSIM_REFERENCE_DATA")
    if not folder:
        pytest.skip("VOLSIM_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder) / name


def prose(page):
    """The text of a Markdown page without its code blocks."""
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def column(path, name):
    values = np.genfromtxt(path, delimiter=",", names=True, deletechars="")[name]
    return values[~np.isnan(values)]


def series_of(changes, name="x"):
    return Series.of_changes(Factor(name), changes)


@functools.cache
def index_returns(name="SP500"):
    return series_of(np.diff(np.log(column(INDEXES, name))), name)


@functools.cache
def fitted(*overrides, data=INDEXES):
    if MEASURED not in overrides:
        return volsim.calibrate(data, overrides=overrides)
    job = load_job(data, [override for override in overrides if override != MEASURED])
    return fit_history(job.config, measured(job.reading().history))


def simulated_table(fit, paths, horizon, *overrides):
    """The rows of a scenario file, under a fixed seed."""
    batches = volsim.simulate_batches(
        fit, paths=paths, horizon=horizon, seed=1, overrides=overrides
    )
    return pyarrow.Table.from_batches(batches)


def measured(history):
    """With made-up realized measures: a blend of nearby products of changes, and noise.

    Covariances come only with factors that have the same dates, so the others' are cut off.
    """
    if len({len(column) for column in history.series}) > 1:
        history = History(tuple(column[-len(history.shared_dates) :] for column in history.series))
    changes, random = history.shared_changes(), np.random.default_rng(0)
    (days, count), bell = changes.shape, np.exp(-abs(np.arange(-30, 31)) / 4)
    products = changes[:, :, None] * changes[:, None, :]
    roots = np.linalg.cholesky(ndimage.convolve1d(products, bell / bell.sum(), axis=0))
    parts = roots @ random.standard_normal((days, count, 13))
    matrices, series = 0.7 * parts @ parts.mT / 13, []
    for i, column in enumerate(history.series):
        row = dict(zip(covariance_row(history.factors, i), matrices[:, i].T, strict=False))
        jumps = row[RV] * random.uniform(0.1, 0.5, days) * (random.random(days) < 0.15)
        series.append(column.with_measures({**row, JUMP: jumps}))
    return History(tuple(series))


def chosen(model):
    """The overrides for a model, with the data that it needs: levels, or realized measures."""
    options = YAML(typ="safe").load(model)
    options = {"name": options} if isinstance(options, str) else options
    known = registry.models(Model)[options.get("name", "gjr")](**options)
    needs = {"data.kind=levels": "price" not in known.kinds, MEASURED: known.measures}
    return f"model={model}", *(override for override, needed in needs.items() if needed)


def with_known_parameters(overrides):
    """Add the override that makes every path follow the estimates, where a model would draw its own."""
    return (*overrides, "model.uncertainty=false") if "model=component" in overrides else overrides


def simulated(fit, threads=1, block_paths=None, **settings):
    """Indexed by factor, path and step."""
    blocks = Scenarios(fit, Simulation(**{"seed": 1, **settings})).blocks(threads, block_paths)
    return np.concatenate([block.values for block in blocks], axis=1)


def history_of(fit, changes):
    """One simulated path of changes for each factor, as a history."""
    return fit.multivariate_model().history_of(
        np.array(changes), [factor.last for factor in fit.factors.values()]
    )


def own_path(fit, steps):
    """One simulated path, with the measures that the models need, as a history."""
    settings = {"output": "changes", "realized": bool(fit.multivariate_model().measures)}
    return history_of(fit, simulated(fit, paths=1, horizon=steps, **settings)[:, 0])


def process(*words, **options):
    """Run the command line in a process of its own."""
    options = {"capture_output": True, "timeout": 120, **options}
    return subprocess.run([*VOLSIM, *map(str, words)], **options)


def assert_same_report(actual, expected, exact=False):
    """Risk figures to the bit, and sums over paths to their rounding."""
    if isinstance(expected, dict):
        assert actual.keys() == expected.keys()
        for key, value in expected.items():
            assert_same_report(actual[key], value, exact or key in ("risk", "worst_paths"))
    elif isinstance(expected, list | tuple):
        for pair in zip(actual, expected, strict=True):
            assert_same_report(*pair, exact)
    elif isinstance(expected, float) and not exact:
        assert actual == pytest.approx(expected, rel=1e-9, abs=1e-12)
    else:
        assert actual == expected
