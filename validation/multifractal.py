"""A check against the log-likelihoods that Maoude, Augustyniak and Dufays (2020) publish."""

import json
import math
from concurrent.futures import ProcessPoolExecutor

from validation import histories
from validation.tables import Table, Target
from volsim.data.history import Series
from volsim.models import registry
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Calibration

_INDEXES = {"sp500": "S&P 500", "nasdaq": "NASDAQ", "ftse": "FTSE 100", "n225": "Nikkei 225"}
# Each column of the paper's table has a label, the model's options, and how far a log-likelihood may
# fall below the best known one and still meet its target. The best known one is the higher of the
# published figure and an independent refit from one start. Realized EGARCH has more room, since the
# paper does not give its first variance.
_MODELS = {
    "realized_egarch": ("realized EGARCH", {"name": "realized_egarch"}, 3.0),
    "ms_rv_2": ("MS-RV(2)", {"name": "ms_rv", "states": 2, "leverage_start": "one"}, 0.2),
    "ms_rv_4": ("MS-RV(4)", {"name": "ms_rv", "states": 4, "leverage_start": "one"}, 0.2),
    "mdsv_3_10": ("MDSV(3, 10)", {"name": "mdsv", "components": 3, "states": 10}, 0.2),
    "mdsv_6_3": ("MDSV(6, 3)", {"name": "mdsv", "components": 6, "states": 3}, 0.2),
    "mdsv_10_2": ("MDSV(10, 2)", {"name": "mdsv", "components": 10, "states": 2}, 0.2),
}


def demeaned(index: str) -> Series:
    """Return an index's returns less their mean, with its realized variance."""
    path = histories.reference(f"mdsv_{index}.csv")
    (series,) = histories.read(path, kind="log_returns", percent=True, realized={"r": "rv"})
    centred = Series.of_changes(series.factor, series.changes - series.changes.mean(), series.dates)
    return centred.with_measures(series.measures)


def _log_likelihood(index: str, column: str) -> float:
    """Fit a model and return its log-likelihood in the paper's units, percent and percent squared."""
    series, options = demeaned(index), _MODELS[column][1]
    model = registry.models(MarginalModel)[options["name"]](**options, mean="zero")
    estimate = model.for_factor(series.factor).fit(series, Calibration(standard_errors="none"))
    return estimate.log_likelihood - 3 * len(series) * math.log(100)


def mdsv_likelihoods() -> Table:
    known = json.loads(histories.reference("benchmarks.json").read_text())["mdsv_table"]
    cases = [(index, column) for index in _INDEXES for column in _MODELS]
    yield ["index", "model", "volsim", "published", "difference"]
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(_log_likelihood, *zip(*cases, strict=True)))
    for (index, column), ours in zip(cases, results, strict=True):
        (label, _, slack), place = _MODELS[column], known["columns"].index(column)
        published, refit = (
            known[key][index][place] for key in ("published", "refit_from_one_start")
        )
        target = max(published, refit or published) - slack
        yield [
            _INDEXES[index],
            label,
            f"{ours:.1f}",
            f"{published:.1f}",
            f"{ours - published:+z.1f}",
        ]
        subject = f"log-likelihood of {label} on the {_INDEXES[index]}"
        yield Target(subject, f"{ours:.1f}", f"at least {target:.1f}", ours >= target)


CHECKS = (mdsv_likelihoods,)
