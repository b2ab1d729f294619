"""Learn the prior of `component` from whole histories. The FTSE stocks are kept out, for checking it."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

from validation import histories
from validation.tables import Table
from volsim.data.history import Series
from volsim.models.base.parameters import Calibration
from volsim.models.garch.component.model import ComponentVolatility
from volsim.models.garch.component.prior import DAILY, rescaled
from volsim.models.garch.component.unchanged import Moves

_BY_JUDGEMENT = {"mu"}  # the histories that survive to be studied overstate the expected return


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
    """Take each parameter's median over the series, and its interquartile range as a normal's."""
    training = [*histories.nine_indexes(), *histories.dow_stocks(), *histories.currencies()]
    with ProcessPoolExecutor() as pool:
        estimates = np.array(list(pool.map(_transformed_estimates, training)))
    centres, spreads = np.median(estimates, axis=0), stats.iqr(estimates, axis=0, scale="normal")
    yield ["parameter", "scale", "centre", "sd", "learnt centre", "learnt sd"]
    for (name, prior), centre, spread in zip(DAILY.items(), centres, spreads, strict=True):
        shipped, learnt = (prior.centre, prior.sd), (centre, spread)
        if name not in _BY_JUDGEMENT and not np.allclose(shipped, learnt, atol=0.05 * prior.sd):
            print(f"The prior of {name} is no longer the one that the data give.")
        scale = (
            f"{prior.transform} of {name} - {prior.offset:g}" if prior.offset else prior.transform
        )
        yield [f"`{name}`", scale, *(f"{value:.4f}" for value in (*shipped, *learnt))]


CHECKS = (component_prior,)
