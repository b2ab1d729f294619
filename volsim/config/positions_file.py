"""Putting the positions of a file, which is a table or YAML, into a portfolio."""

from difflib import get_close_matches
from pathlib import Path

from volsim.config.document import YamlDocument
from volsim.config.portfolio import Portfolio
from volsim.config.positions_table import read_rows
from volsim.core import files, limits
from volsim.data.encoding import decode
from volsim.data.formats import TABLE_SUFFIXES
from volsim.data.grid import FileReport


def with_file_read(portfolio: Portfolio, folder: Path) -> Portfolio:
    """Return a portfolio whose holdings include the rows of its file, in place of any read before."""
    stated = [row for row in portfolio.holdings if not row.source]
    rows = read_rows(folder / Path(portfolio.file).expanduser()) if portfolio.file else []
    return portfolio.model_copy(update={"holdings": [*stated, *rows]})


def replaced_from(portfolio: Portfolio | None, path: files.PathLike) -> Portfolio:
    """Put a file's positions in place of a portfolio's. Its currency and other settings stay.

    The file is a table, or YAML: a config, its `portfolio` section, or just the positions.
    """
    settings = (portfolio or Portfolio()).model_copy(
        update={"positions": {}, "holdings": [], "file": None}
    )
    if TABLE_SUFFIXES.search(Path(path).name):
        return settings.model_copy(update={"holdings": read_rows(path)})
    file_report = FileReport(files.input_name(path), "")
    text = decode(files.read_bytes(path, limits.CONFIG_BYTES), None, file_report)
    document = YamlDocument.parse(file_report.name, text)
    keys = ("portfolio",) if isinstance(document.content.get("portfolio"), dict) else ()
    section = document.content["portfolio"] if keys else document.content
    is_section = any(isinstance(section.get(key), dict | list) for key in ("positions", "holdings"))
    is_section |= bool(keys) or isinstance(section.get("file"), str)
    place = (*keys, "positions") if is_section else ()
    document.refuse_empty_positions(*place)
    if isinstance(section.get("positions"), dict):
        # Notes of the user's own may stand beside the positions, but a misspelt key is refused.
        known = list(Portfolio.model_fields)
        section = {k: v for k, v in section.items() if get_close_matches(k, known, cutoff=0.85)}
    with document.locating_errors(written_at=keys, checked_at=() if is_section else ("positions",)):
        given = Portfolio.model_validate(section if is_section else {"positions": section})
    if given.file:
        given = with_file_read(given, Path(path).parent)
    # As rows, positions keep their lines for the messages of later checks.
    exposures = [
        row.model_copy(update={"source": document.place((*place, row.name))})
        for row in given.rows[: len(given.positions)]
    ]
    update = {key: getattr(given, key) for key in given.model_fields_set}
    return settings.model_copy(
        update=update | {"positions": {}, "holdings": [*exposures, *given.rows[len(exposures) :]]}
    )
