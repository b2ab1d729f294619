"""The benchmark of the one-day backtest, against a loop over arch."""

import os
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, race
from validation import histories
from validation.peers import their_backtest
from volsim.analysis.backtest.backtest import backtest
from volsim.config.settings import Config
from volsim.data.history import History
from volsim.simulation.executor import usable_cpus


def backtesting(folder: Path) -> Iterator[Row]:
    if os.environ.get("VOLSIM_REFERENCE_DATA"):
        name, all_series = (
            "the nine indexes",
            histories.world_indexes(columns=histories.NINE_INDEXES, start="1996-01-01"),
        )
    else:
        name, all_series = "nine currencies", histories.samples()["ecb_fx"][:9]
    config = Config.model_validate({"data": {"path": "-"}})
    yield race(
        f"Backtest of GJR with skewed t on {name}, all tests included; a loop over arch",
        lambda: backtest(config, History(all_series), usable_cpus(), lambda done, total: None),
        lambda: [
            their_backtest(series.changes, "skew_t", True, config.risk.levels)
            for series in all_series
        ],
        target=4,
        repeats=3,
    )


BENCHMARKS = (backtesting,)
