"""Rerun the checks and rewrite their tables in the manual. Arguments choose them by name."""

import os
import re
import sys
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

MANUAL = Path(__file__).parent.parent / "docs"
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


def main(wanted: list[str]) -> None:
    known = {check.__name__: check for check in CHECKS}
    if unknown := set(wanted) - set(known):
        sys.exit(f"there is no check {unknown.pop()}; choose from {', '.join(known)}")
    for name in wanted or known:
        header, *rows = (f"| {' | '.join(row)} |" for row in known[name]())
        table = "\n".join([header, "|---" * (header.count(" | ") + 1) + "|", *rows])
        print(f"{name}\n{table}\n", flush=True)
        (page,) = (p for p in MANUAL.rglob("*.md") if f"<!-- {name} -->" in p.read_text())
        before, _, after = re.split(
            rf"(?<=<!-- {name} -->\n)(.*?)(?=<!-- end -->)",
            page.read_text(),
            maxsplit=1,
            flags=re.S,
        )
        page.write_text(f"{before}\n{table}\n\n{after}")


if __name__ == "__main__":
    main(sys.argv[1:])
