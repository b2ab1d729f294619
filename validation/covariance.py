"""What realized covariances add to forecasts of the covariance matrix."""

import volsim
from validation import histories
from validation.garch import Table

_CONFIG = histories.ROOT / "validation" / "configs" / "covariance_forecasts.yaml"
_SCORES = {"frobenius_rmse": ("RMSE", 1e4), "minimum_variance_risk": ("risk", 100)}


def covariance_forecasts() -> Table:
    data = f"data.path={histories.reference('rkernel10_undated.csv')}"
    yield ["model", *(f"{title} {h}" for title, _ in _SCORES.values() for h in (1, 5, 10))]
    for candidate in volsim.compare(_CONFIG, overrides=[data], threads=1).books.models:
        cells = [
            f"{unit * score.value:.2f}" + "*" * (score.mcs_p >= 0.1)
            for key, (_, unit) in _SCORES.items()
            for score in (getattr(own, key) for own in candidate.out_of_sample)
        ]
        yield [f"`{candidate.model}`", *(cells or [candidate.error])]


CHECKS = (covariance_forecasts,)
