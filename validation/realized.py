"""What realized measures add to forecasts."""

from concurrent.futures import ProcessPoolExecutor

import volsim
from validation import histories
from validation.garch import Table
from volsim.api import Comparison

_CONFIGS = histories.ROOT / "validation" / "configs"
_PERCENT_SQUARED = 1e4


def _compared(index: str) -> Comparison:
    data = f"data.path={histories.reference(f'mdsv_{index}.csv')}"
    return volsim.compare(_CONFIGS / "variance_forecasts.yaml", overrides=[data], threads=1)


def variance_forecasts() -> Table:
    scores = {"rv_rmsfe": "RMSFE", "rv_mafe": "MAFE"}
    yield ["index", "model", *(f"{name} {h}" for name in scores.values() for h in (1, 5, 25, 100))]
    with ProcessPoolExecutor() as pool:
        comparisons = pool.map(_compared, ("sp500", "nasdaq"))
    for index, comparison in zip(("S&P 500", "NASDAQ"), comparisons, strict=True):
        for rival in sorted(comparison.factors["r"].models, key=lambda own: own.model):
            found = [getattr(own, key) for key in scores for own in rival.out_of_sample]
            cells = [
                f"{_PERCENT_SQUARED * own.value:.2f}" + "*" * (own.mcs_p >= 0.1) for own in found
            ]
            yield [index, f"`{rival.model}`", *(cells or [rival.error])]


CHECKS = (variance_forecasts,)
