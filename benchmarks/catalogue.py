"""Print a separate table of every model's time to fit and rate of simulation."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import workloads
from benchmarks.harness import duration, medians, seconds
from volsim.calibration.calibrate import fit_history
from volsim.config.settings import Config
from volsim.data.history import Factor, History, Series, covariance_row
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.model import Model

_DAYS, _FACTORS, _VALUES, _STEPS = 4000, 3, 10_000_000, 250
_RETURNS_A_DAY = 20


def _history(model: Model, count: int) -> History:
    """Return a synthetic history with the measures that a model needs.

    It holds the returns of a DCC model or, for a model of rates, an autoregression driven by them.
    """
    returns, random = workloads.dcc_returns(_FACTORS, _DAYS)[:, :count], np.random.default_rng(0)
    if model.level_dependent or "price" not in model.kinds:
        level = 4 + 5 * np.convolve(returns[:, 0], 0.99 ** np.arange(1000))[:_DAYS]
        return History((Series.of_changes(Factor("F0", "level"), np.diff(level), first=level[0]),))
    factors = [Factor(f"F{i}") for i in range(count)]
    series = [Series.of_changes(*pair) for pair in zip(factors, returns.T, strict=True)]
    if not model.measures:
        return History(tuple(series))
    nearby = np.arange(_DAYS)[:, None] + random.integers(-10, 11, (_DAYS, _RETURNS_A_DAY))
    parts = returns[nearby.clip(0, _DAYS - 1)]
    matrices = parts.mT @ parts / _RETURNS_A_DAY
    rows = (zip(covariance_row(factors, i), matrices[:, i].T, strict=False) for i in range(count))
    return History(
        tuple(one.with_measures(dict(row)) for one, row in zip(series, rows, strict=True))
    )


def table() -> Iterator[str]:
    """Yield the lines of the Markdown table."""
    yield "| model | factors | fit | million values a second |\n|---|---|---|---|"
    for name, kind in registry.models(Model).items():
        count = 1 if issubclass(kind, MarginalModel) else _FACTORS
        key = "dependence" if issubclass(kind, DependenceModel) else "model"
        config, history = Config(data={"path": "-"}, **{key: name}), _history(kind(), count)
        # A first, short fit compiles the kernels, so that the timed one does not.
        fit_history(config, History(tuple(series[:500] for series in history.series)))
        fits: list = []
        taken = seconds(lambda: fits.append(fit_history(config, history)))  # noqa: B023
        (fit,), paths = fits, _VALUES // (count * _STEPS)
        (simulating,) = medians(partial(workloads.in_memory, fit, paths, _STEPS), repeats=2)
        yield f"| `{name}` | {count} | {duration(taken)} | {_VALUES / simulating / 1e6:.0f} |"


if __name__ == "__main__":
    for line in table():
        print(line, flush=True)
