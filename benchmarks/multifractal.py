"""Benchmarks of MDSV's filter, fit and simulation, on the S&P 500 with its realized variance."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import volsim
from benchmarks.continuous import share_of_gjr
from benchmarks.harness import Row, duration, medians, race
from validation import histories
from validation.multifractal import demeaned
from volsim.data.history import Series
from volsim.models.base.parameters import Calibration
from volsim.models.multifractal.chains import Chains
from volsim.models.multifractal.mdsv import Mdsv

_VALUES = {"sigma": 0.012, "nu0": 0.72, "a": 0.999, "b": 2.0, "omega": 0.4}
_FIT_SECONDS = 15


def _dense_likelihood(chains: Chains, series: Series) -> float:
    """Return the log-likelihood from a forward filter that uses the full transition matrix."""
    transition, distribution = functools.reduce(np.kron, chains.transitions), chains.long_run
    variances, levels = np.exp(chains.log_variances), chains.levels
    squares = series.changes[:, None] ** 2
    total = 0.0
    for densities in np.exp(-squares / (2 * variances)) / np.sqrt(2 * np.pi * variances):
        distribution = distribution @ transition * densities[levels]
        total += math.log(mass := distribution.sum())
        distribution /= mass
    return total


def mdsv(folder: Path) -> Iterator[Row]:
    series = demeaned("sp500")
    model = Mdsv(components=10, states=2, leverage=False, mean="zero", observes="changes")
    likelihood = model.hmm_likelihood(series)
    yield race(
        "An MDSV(10, 2) likelihood of 5,016 days; a dense numpy filter",
        lambda: likelihood.daily(_VALUES).sum(),
        lambda: _dense_likelihood(model.chains(_VALUES), series),
        target=30,
        repeats=3,
    )
    joint = Mdsv(components=6, states=3, mean="zero", observes="both")
    (taken,) = medians(lambda: joint.fit(series, Calibration()), repeats=1)
    work = "Fitting a joint MDSV(6, 3), with restarts and errors"
    yield Row(work, duration(taken), "", "", f"{_FIT_SECONDS} s", taken < _FIT_SECONDS)
    overrides = (
        "data.kind=log_returns",
        "data.percent=true",
        "data.realized={r: rv}",
        "model={name: mdsv, components: 6, states: 3}",
    )
    fit = volsim.calibrate(histories.reference("mdsv_sp500.csv"), overrides=overrides)
    yield share_of_gjr("MDSV(6, 3) with leverage", fit, 0.1)


BENCHMARKS = (mdsv,)
