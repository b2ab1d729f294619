"""Print the benchmark table as Markdown. Arguments choose benchmarks by name."""

import compileall
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    backtesting,
    component,
    continuous,
    curves,
    dependence,
    garch_family,
    importance,
    intraday,
    main_job,
    mrw,
    multifractal,
    portfolio,
    reading,
    throughput,
)
from benchmarks.harness import ROOT

BENCHMARKS = (
    *main_job.BENCHMARKS,
    *throughput.BENCHMARKS,
    *reading.BENCHMARKS,
    *intraday.BENCHMARKS,
    *garch_family.BENCHMARKS,
    *component.BENCHMARKS,
    *curves.BENCHMARKS,
    *portfolio.BENCHMARKS,
    *importance.BENCHMARKS,
    *dependence.BENCHMARKS,
    *backtesting.BENCHMARKS,
    *continuous.BENCHMARKS,
    *multifractal.BENCHMARKS,
    *mrw.BENCHMARKS,
)


def main(wanted: list[str]) -> None:
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if unknown := set(wanted) - set(known):
        sys.exit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(known)}")
    compileall.compile_dir(ROOT / "volsim", quiet=1)  # as installing does for the peers
    print("| work; peer | volsim | peer | result | target |\n|---|---|---|---|---|")
    for name in wanted or known:
        with tempfile.TemporaryDirectory() as folder:
            for row in known[name](Path(folder)):
                target = f"{row.target} (missed)" if row.met is False else row.target
                print(
                    "|",
                    " | ".join([row.work, row.volsim, row.peer, row.result, target]),
                    "|",
                    flush=True,
                )


main(sys.argv[1:])
