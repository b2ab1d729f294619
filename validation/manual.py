"""Writing the checks' results into the manual."""

import fcntl
import os
import re
from collections.abc import Sequence
from pathlib import Path

from validation.tables import KeyFigure

MANUAL = Path(__file__).parent.parent / "docs"


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """Return a table whose first row is its header."""
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|---" * len(rows[0]) + "|", *body])


def write_table(manual: Path, name: str, table: str) -> None:
    """Replace what stands between `<!-- name -->` and the next `<!-- end -->`."""
    _replace(manual, rf"(?s)(?<=<!-- {name} -->\n)(?:(?!<!--).)*(?=<!-- end -->)", f"\n{table}\n\n")


def write_key_figure(manual: Path, figure: KeyFigure) -> None:
    """Replace the second cell of the row that has the figure's label."""
    _replace(manual, rf"(?<=\n\| {re.escape(figure.label)} \|)[^|]*", f" {figure.result} ")


def _replace(manual: Path, pattern: str, text: str) -> None:
    """Replace the manual's only match of a pattern.

    The folder is locked meanwhile, so that checks in several processes keep each other's results.
    """
    folder = os.open(manual, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        pages = {page: page.read_text("utf-8") for page in manual.rglob("*.md")}
        places = [(page, m) for page in pages for m in re.finditer(pattern, pages[page])]
        if len(places) != 1:
            raise LookupError(f"{manual} must have one match of {pattern}, and has {len(places)}")
        ((page, match),) = places
        page.write_text(pages[page][: match.start()] + text + pages[page][match.end() :], "utf-8")
    finally:
        os.close(folder)
