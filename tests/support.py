"""Paths and builders that tests share."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import volsim
from volsim.config.sections import Simulation
from volsim.data.history import Factor, History, Series
from volsim.models import registry
from volsim.models.interfaces import Margin
from volsim.simulation.scenarios import Scenarios

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "data" / "sample"
FIXTURES = ROOT / "tests" / "fixtures"
INDEXES = SAMPLE / "us_indexes.csv"
VOLSIM = [sys.executable, "-m", "volsim"]


def reference(name):
    """A file of other people's data, which the project may not hold."""
    folder = os.environ.get("VOLSIM_REFERENCE_DATA")
    if not folder:
        pytest.skip("VOLSIM_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder) / name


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
    return volsim.calibrate(data, overrides=overrides)


def chosen(model):
    """The overrides for a margin, with prices read as levels for one that takes no prices."""
    known = registry.models(Margin).get(model)
    return f"model={model}", *["data.kind=levels"] * bool(known and "price" not in known.kinds)


def simulated(fit, threads=1, block_paths=None, **settings):
    """Indexed by factor, path and step."""
    blocks = Scenarios(fit, Simulation(**{"seed": 1, **settings})).blocks(threads, block_paths)
    return np.concatenate([block.values for block in blocks], axis=1)


def history_of(fit, changes, unit=1):
    """One simulated path of changes for each factor, as a history."""
    parts = zip(fit.book().factors, changes, fit.factors.values(), strict=True)
    return History(
        tuple(
            Series.of_changes(factor, own * unit, first=f.last * unit) for factor, own, f in parts
        )
    )


def process(*words, **options):
    """Run the command line in a process of its own."""
    options = {"capture_output": True, "timeout": 120, **options}
    return subprocess.run([*VOLSIM, *map(str, words)], **options)
