"""A portfolio in a file of its own."""

from collections.abc import Sequence
from pathlib import Path

from volsim.config.checks import check_names
from volsim.config.document import YamlDocument
from volsim.config.sections import Portfolio
from volsim.core import files, limits
from volsim.data.encoding import decode
from volsim.data.grid import FileReport
from volsim.data.numbers import is_number, parse_numbers
from volsim.data.source import DataSource
from volsim.data.text import text_grid


def read_portfolio(path: files.PathLike, factors: Sequence[str]) -> Portfolio:
    """Read positions in the given factors from a file.

    The file is a table of names and positions, or YAML: a config, its `portfolio` section, or just
    the positions.
    """
    file_report = FileReport(files.input_name(path), "")
    content = files.read_bytes(path, limits.CONFIG_BYTES)
    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt"):
        document = _from_table(content, file_report)
    else:
        document = YamlDocument.parse(file_report.name, decode(content, None, file_report))
    section, keys = document.content, []
    for key in ("portfolio", "positions"):
        if isinstance(section.get(key), dict):
            section = section[key]
            keys.append(key)
    document.refuse_empty_positions(*keys)
    with document.locating_errors(written_at=tuple(keys), checked_at=("positions",)):
        portfolio = Portfolio(positions=section)
        check_names(portfolio.positions, factors, "positions")
    return portfolio


def _from_table(content: bytes, file_report: FileReport) -> YamlDocument:
    """Read a table of two columns into a document that knows each position's line."""
    grid = text_grid(content, DataSource(path=file_report.name), file_report)
    if grid.cells.shape[1] < 2 or (grid.cells[:, 2:] != "").any():
        raise file_report.error("a portfolio has two columns: the factor and the position")
    grid = grid.rows(slice(0 if is_number(grid.cells[0, 1]) else 1, None))
    numbers = parse_numbers(
        grid.cells[:, 1],
        None,
        lambda: grid.decimal,
        lambda text, row: file_report.error(text, grid.lines[row]),
    )
    document = YamlDocument(file_report.name)
    for name, position, line in zip(
        grid.cells[:, 0].tolist(), numbers.values.tolist(), grid.lines, strict=True
    ):
        if name in document.content:
            raise file_report.error(f"{name} is listed twice; add its positions up", line)
        document.put((name,), position, f"{file_report.name}, line {line}")
    return document
