"""A portfolio in a file of its own."""

from collections.abc import Sequence
from pathlib import Path

from volsim.config.document import Document
from volsim.config.sections import Portfolio
from volsim.config.settings import check_names
from volsim.core import files, limits
from volsim.data.grid import Findings
from volsim.data.numbers import is_number, parse_numbers
from volsim.data.source import DataSource
from volsim.data.text import decode, text_grid


def read_portfolio(path: files.PathLike, factors: Sequence[str]) -> Portfolio:
    """A table of names and positions, or YAML: a config, its `portfolio`, or just the positions."""
    findings = Findings(files.input_name(path), "")
    content = files.read_bytes(path, limits.CONFIG_BYTES)
    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt"):
        document = _from_table(content, findings)
    else:
        document = Document.parse(findings.name, decode(content, None, findings))
    section, keys = document.content, []
    for key in ("portfolio", "positions"):
        if isinstance(section.get(key), dict):
            section = section[key]
            keys.append(key)
    with document.locating_errors(written_at=tuple(keys), checked_at=("positions",)):
        portfolio = Portfolio(positions=section)
        check_names(portfolio.positions, factors, "positions")
    return portfolio


def _from_table(content: bytes, findings: Findings) -> Document:
    grid = text_grid(content, DataSource(path=findings.name), findings)
    if grid.cells.shape[1] < 2 or (grid.cells[:, 2:] != "").any():
        raise findings.error("a portfolio has two columns: the factor and the position")
    grid = grid.rows(slice(0 if is_number(grid.cells[0, 1]) else 1, None))
    numbers = parse_numbers(
        grid.cells[:, 1],
        None,
        lambda: grid.decimal,
        lambda text, row: findings.error(text, grid.lines[row]),
    )
    document = Document(findings.name)
    for name, position, line in zip(
        grid.cells[:, 0].tolist(), numbers.values.tolist(), grid.lines, strict=True
    ):
        if name in document.content:
            raise findings.error(f"{name} is listed twice; add its positions up", line)
        document.put((name,), position, f"{findings.name}, line {line}")
    return document
