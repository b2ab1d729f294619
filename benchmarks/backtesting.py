"""The one-day backtest."""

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
        name, everything = (
            "the nine indexes",
            histories.world_indexes(columns=histories.NINE_INDEXES, start="1996-01-01"),
        )
    else:
        name, everything = "nine currencies", histories.samples()["ecb_fx"][:9]
    config = Config.model_validate({"data": {"path": "-"}})
    yield race(
        f"Backtest of GJR with skewed t on {name}, all tests included; a loop over arch",
        lambda: backtest(config, History(everything), usable_cpus(), lambda done, total: None),
        lambda: [
            their_backtest(own.changes, "skew_t", True, config.risk.levels) for own in everything
        ],
        target=4,
        repeats=3,
    )


BENCHMARKS = (backtesting,)
