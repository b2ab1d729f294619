"""Each day's conditional mean, conditional volatility and standardised residual under a fit."""

import numpy as np
import pyarrow

from volsim.calibration.fit import Fit
from volsim.calibration.matching import require_same_factors
from volsim.calibration.no_history import without_stated_factors
from volsim.data.history import History, Series


def residual_table(fit: Fit, history: History) -> pyarrow.Table:
    """Filter a history under a fit's parameters, and return a row for each factor and date."""
    fit = without_stated_factors(fit)
    require_same_factors(fit, history.factors)
    fitted = fit.restore()
    predictives = fitted.model.filter(fitted.estimates, history).predictives
    daily = all((s.dates == s.dates.astype("datetime64[D]")).all() for s in history.series)
    tables = [
        pyarrow.table(
            {
                "factor": pyarrow.repeat(series.factor.name, len(series)),
                **_time_column(series, daily),
                "change": series.changes,
                "mean": predictive.mean,
                "volatility": predictive.volatility,
                "std_residual": (series.changes - predictive.mean) / predictive.volatility,
            }
        )
        for series, predictive in zip(history.series, predictives, strict=True)
    ]
    return pyarrow.concat_tables(tables)


def _time_column(series: Series, daily: bool) -> dict[str, object]:
    """Return the dates of the changes or, for undated data, their numbers from one."""
    if not series.dated:
        return {"observation": np.arange(1, len(series) + 1)}
    return {"date": series.dates.astype("datetime64[D]") if daily else series.dates}
