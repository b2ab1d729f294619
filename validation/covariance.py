"""A check of what realized covariances add to forecasts of the covariance matrix."""

import volsim
from validation import histories
from validation.tables import Table, score_cell

_CONFIG = histories.ROOT / "validation" / "configs" / "covariance_forecasts.yaml"
_SCORES = {"frobenius_rmse": ("RMSE", 1e4), "minimum_variance_risk": ("risk", 100)}


def covariance_forecasts() -> Table:
    data = f"data.path={histories.reference('rkernel10_undated.csv')}"
    yield ["model", *(f"{title} {h}" for title, _ in _SCORES.values() for h in (1, 5, 10))]
    for candidate in volsim.compare(_CONFIG, overrides=[data], threads=1).books.models:
        cells = [
            score_cell(score, unit)
            for key, (_, unit) in _SCORES.items()
            for score in (getattr(at_horizon, key) for at_horizon in candidate.out_of_sample)
        ]
        yield [f"`{candidate.model}`", *(cells or [candidate.error])]


CHECKS = (covariance_forecasts,)
