"""The cost of the two-component model, against GJR with t innovations."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import workloads
from benchmarks.harness import Row, race
from volsim.models.base.parameters import Calibration
from volsim.models.garch.component.model import ComponentVolatility
from volsim.models.garch.gjr import Gjr

_PATHS = 200_000


def component(folder: Path) -> Iterator[Row]:
    series, ours, gjr = workloads.sp500(), ComponentVolatility(), Gjr(innovations="t")
    yield race(
        "Fitting component; volsim's GJR-t",
        lambda: ours.fit(series, Calibration()),
        lambda: gjr.fit(series, Calibration()),
        target=0.33,
        repeats=9,
    )
    fit, gjr_fit = (workloads.sp500_fit(model.model_dump_json()) for model in (ours, gjr))
    yield race(
        f"Simulating component, {_PATHS:,} paths of 250 steps; volsim's GJR-t",
        lambda: workloads.in_memory(fit, _PATHS, 250),
        lambda: workloads.in_memory(gjr_fit, _PATHS, 250),
        target=0.7,
        repeats=5,
    )


BENCHMARKS = (component,)
