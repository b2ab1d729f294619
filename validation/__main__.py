"""Rerun the checks, rewrite their tables in the manual, and print their targets.

Arguments choose checks by name. A missed target is reported, and does not change the exit code.
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from validation import (
    backtests,
    component,
    component_prior,
    covariance,
    curves,
    dependence,
    garch,
    mrw,
    multifractal,
    plausibility,
    realized,
    weights,
)
from validation.manual import MANUAL, markdown, write_key_figure, write_table
from validation.tables import KeyFigure, Table, Target

CHECKS = (
    *garch.CHECKS,
    *dependence.CHECKS,
    *backtests.CHECKS,
    *component_prior.CHECKS,
    *component.CHECKS,
    *curves.CHECKS,
    *multifractal.CHECKS,
    *mrw.CHECKS,
    *realized.CHECKS,
    *covariance.CHECKS,
    *plausibility.CHECKS,
    *weights.CHECKS,
)


def run(check: Callable[[], Table], manual: Path) -> list[Target]:
    """Run one check, print its table and its targets, and write all but the targets to the manual."""
    started = time.monotonic()
    results = list(check())
    table = markdown([row for row in results if isinstance(row, list)])
    targets = [target for target in results if isinstance(target, Target)]
    print(f"{check.__name__} ({time.monotonic() - started:.0f} s)\n{table}\n", flush=True)
    if targets:
        print("Targets", *targets, "", sep="\n", flush=True)
    write_table(manual, check.__name__, table)
    for figure in results:
        if isinstance(figure, KeyFigure):
            write_key_figure(manual, figure)
    return targets


def main(wanted: list[str]) -> None:
    known = {check.__name__: check for check in CHECKS}
    if unknown := set(wanted) - set(known):
        sys.exit(f"there is no check {unknown.pop()}; choose from {', '.join(known)}")
    targets = [target for name in wanted or known for target in run(known[name], MANUAL)]
    missed = [target for target in targets if not target.met]
    if targets:
        print(f"Targets met: {len(targets) - len(missed)} of {len(targets)}", *missed, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
