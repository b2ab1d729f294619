"""Learn the prior of `component` from whole histories. The FTSE stocks are kept out, for checking it."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

from validation import histories
from validation.tables import Table, Target
from volsim.data.history import Series
from volsim.models.base.parameters import Calibration
from volsim.models.garch.component.model import ComponentVolatility
from volsim.models.garch.component.prior import DAILY, rescaled
from volsim.models.garch.component.unchanged import Moves

_LARGEST_DISTANCE = 0.05  # in standard deviations of the prior


def _transformed_estimates(series: Series) -> list[float]:
    """Fit without a prior, and return each parameter on the scale on which its prior is normal."""
    estimate = ComponentVolatility(prior="none").fit(series, Calibration(standard_errors="none"))
    values = dict(estimate.parameters)
    if values["phi_s"] < values["phi_f"]:  # the likelihood cannot tell the components' names apart
        for name in ("phi", "a", "g"):
            values[f"{name}_s"], values[f"{name}_f"] = values[f"{name}_f"], values[f"{name}_s"]
    scales = rescaled(float(Moves.of(series).series.changes.std()), 252, symmetric=False)
    return [scales[name].transformed(values[name]) for name in DAILY]


def component_prior() -> Table:
    """Take each parameter's median over the series, and its median absolute deviation as a normal's.

    Indexes, stocks and currencies each get a third of the weight, however many series they have.
    """
    markets = histories.nine_indexes(), histories.dow_stocks(), histories.currencies()
    weights = [1 / len(market) for market in markets for _ in market]
    with ProcessPoolExecutor() as pool:
        estimates = list(pool.map(_transformed_estimates, itertools.chain(*markets)))
    median = partial(np.quantile, q=0.5, axis=0, weights=weights, method="inverted_cdf")
    centres = median(estimates)
    spreads = median(abs(estimates - centres)) / stats.norm.ppf(0.75)
    yield ["parameter", "scale", "centre", "sd", "learnt centre", "learnt sd"]
    for (name, prior), centre, spread in zip(DAILY.items(), centres, spreads, strict=True):
        shipped, learnt = (prior.centre, prior.sd), (centre, spread)
        distance = np.abs(np.subtract(shipped, learnt)).max() / prior.sd
        yield Target(
            f"distance of the learnt prior of {name} from the one in use",
            f"{distance:.3f} sd",
            f"at most {_LARGEST_DISTANCE} sd",
            distance <= _LARGEST_DISTANCE,
        )
        scale = (
            f"{prior.transform} of {name} - {prior.offset:g}" if prior.offset else prior.transform
        )
        yield [f"`{name}`", scale, *(f"{value:.4f}" for value in (*shipped, *learnt))]


CHECKS = (component_prior,)
