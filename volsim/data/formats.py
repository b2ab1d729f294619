"""From a source's path to a grid for each of its files, whatever they are packed in."""

import contextlib
import datetime
import fnmatch
import glob
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, cast

import numpy as np

from volsim.core import files, limits
from volsim.core.errors import InputError, listing, suggestion
from volsim.data.frames import IN_MEMORY
from volsim.data.grid import TEXT, CellGrid, Findings, check_extent
from volsim.data.source import DataSource
from volsim.data.text import text_grid

GZIP, ZIPS, OLD_EXCEL = b"\x1f\x8b", (b"PK\3\4", b"PK\5\6"), b"\xd0\xcf\x11\xe0"
PARQUET, ARROW_FILE, ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|prn|gz|zip|parquet|pq|arrow|feather|ipc|xls[xmb]?|ods))+$", re.I
)
_MOST_WRAPPINGS = 3
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile)


def locate(source: DataSource, folder: Path) -> list[files.PathLike]:
    """The files that a source names. A file with such a name wins over reading it as a pattern."""
    if files.is_stream(source.path):
        return [source.path]
    given = Path(source.path).expanduser() if source.path.startswith("~/") else Path(source.path)
    if (folder / given).is_dir():
        raise InputError(
            f"{folder / given} is a folder; name a file, or a pattern such as {given}/*.csv"
        )
    if (folder / given).exists() or not glob.has_magic(source.path):
        return [folder / given]
    matches = sorted(glob.glob(str(given), root_dir=folder, recursive=True))  # noqa: PTH207
    if not matches:
        raise InputError(f"{folder / given}: no file matches this pattern; check data.path")
    return [folder / match for match in matches if not (folder / match).is_dir()]


def grids(
    name: str, content: bytes, source: DataSource, depth: int = 0
) -> Iterator[tuple[CellGrid, Findings]]:
    """The format is told by the content, since a name may lie and a pipe has none."""
    findings = findings_for(name, depth)
    if content.startswith(GZIP):
        with unpacking(findings), gzip.open(io.BytesIO(content)) as file:
            content = files.read_up_to(
                cast(BinaryIO, file), f"{name}, unpacked,", limits.FILE_BYTES
            )
        yield from grids(name, content, source, depth + 1)
    elif content.startswith(ZIPS):
        yield from _zip_grids(content, source, findings, depth)
    elif content.startswith(OLD_EXCEL):
        yield _workbook_grid(content, source, findings), findings
    elif content.startswith((PARQUET, ARROW_FILE, ARROW_STREAM)):
        yield _arrow_grid(content, findings), findings
    else:
        yield text_grid(content, source, findings), findings


def findings_for(name: str, depth: int) -> Findings:
    """`depth` counts the archives around the file."""
    stem = (
        "series"
        if name in (files.input_name("-"), IN_MEMORY)
        else _SUFFIXES.sub("", Path(name).name)
    )
    findings = Findings(name, stem or name)
    if depth > _MOST_WRAPPINGS:
        raise findings.error("archives are nested too deeply; unpack it first")
    return findings


@contextlib.contextmanager
def unpacking(findings: Findings, *more: type[Exception]) -> Iterator[None]:
    faults: tuple[type[Exception], ...] = (*_DAMAGE, *more)
    try:
        yield
    except faults as error:
        raise findings.error(
            f"the file is cut short, damaged or locked ({error}); fetch it again"
        ) from None


def _zip_grids(
    content: bytes, source: DataSource, findings: Findings, depth: int
) -> Iterator[tuple[CellGrid, Findings]]:
    with unpacking(findings):
        archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())  # zipfile reads no more than this
    files.check_size(f"{findings.name}, unpacked,", size, limits.FILE_BYTES)
    if is_workbook(archive):
        with unpacking(findings):
            _check_sheets(archive, findings)
        yield _workbook_grid(content, source, findings), findings
        return
    for member in chosen_members(archive, source, findings):
        with unpacking(findings):
            unpacked = archive.read(member)
        yield from grids(f"{findings.name}/{member}", unpacked, source, depth + 1)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool(_WORKBOOK_MEMBERS & set(archive.namelist()))


def chosen_members(archive: zipfile.ZipFile, source: DataSource, findings: Findings) -> list[str]:
    visible = [
        name
        for name in sorted(archive.namelist())
        if not name.endswith("/")
        and not any(p.startswith((".", "__")) for p in PurePosixPath(name).parts)
    ]
    if source.member:
        chosen = [n for n in visible if n == source.member or fnmatch.fnmatch(n, source.member)]
    else:
        tables = [
            n for n in visible if _SUFFIXES.search(n) and not re.search("readme|licen", n, re.I)
        ]
        chosen = tables or visible
    if not chosen:
        raise findings.error(
            f"set data.member to a file in it; it holds {listing(visible) or 'none'}"
        )
    return chosen


def _check_sheets(archive: zipfile.ZipFile, findings: Findings) -> None:
    """One stray cell in a sheet's far corner would be read as billions of empty ones."""
    for name in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
        with archive.open(name) as sheet:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
        if corner:
            columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(corner[1])))
            check_extent(findings, int(corner[2]), columns)


def _workbook_grid(content: bytes, source: DataSource, findings: Findings) -> CellGrid:
    from python_calamine import CalamineError, CalamineWorkbook

    findings.row_word = "row"
    with unpacking(findings, CalamineError):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if source.sheet and source.sheet not in book.sheet_names:
            raise findings.error(
                f"there is no sheet {source.sheet}; {suggestion(source.sheet, book.sheet_names)}"
            )
        sheets = [
            book.get_sheet_by_name(name)
            for name in ([source.sheet] if source.sheet else book.sheet_names)
        ]
        tallest = max(sheets, key=lambda sheet: sheet.height)
        candidates = [sheet.name for sheet in sheets if sheet.height > tallest.height / 10]
        if len(candidates) != 1:
            raise findings.error(
                f"set data.sheet to one of {listing(candidates)}" if candidates else "it is empty"
            )
        rows = tallest.to_python(skip_empty_area=False)
    findings.understood["sheet"] = tallest.name
    return _typed_grid(
        np.array([[_cell_text(cell) for cell in row] for row in rows], TEXT), first=1
    )


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return _unmistakable(repr(cell).removesuffix(".0"))
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)


def _unmistakable(number: str) -> str:
    """A typed 1.234 must not be open to reading as 1234, as the text 1.234 is."""
    return number + "0" if number[-4:-3] == "." and "e" not in number else number


def _typed_grid(cells: Any, first: int) -> CellGrid:
    return CellGrid.of(
        cells, np.arange(len(cells)) + first, np.full(len(cells), cells.shape[1]), "."
    )


def _arrow_grid(content: bytes, findings: Findings) -> CellGrid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    findings.row_word = "row"
    with unpacking(findings, pa.ArrowException):
        if content.startswith(PARQUET):
            file = pq.ParquetFile(pa.BufferReader(content))
            check_extent(findings, file.metadata.num_rows, file.metadata.num_columns)
            table = file.read()
        else:
            opener = pa.ipc.open_file if content.startswith(ARROW_FILE) else pa.ipc.open_stream
            table = opener(pa.BufferReader(content)).read_all()
    return table_grid(table, findings)


def table_grid(table: Any, findings: Findings) -> CellGrid:
    """An Arrow table as text. Floats are written so that they read back to the bit."""
    import pyarrow as pa

    check_extent(findings, table.num_rows, table.num_columns)
    cells = np.empty((table.num_rows + 1, table.num_columns), TEXT)
    cells[0] = [re.sub(r"^__index_level_\d+__$", "", name) for name in table.column_names]
    for index, column in enumerate(table.columns):
        with contextlib.suppress(pa.ArrowException):  # lists and the like hold no series
            cells[1:, index] = [cell or "" for cell in column.cast(pa.large_string()).to_pylist()]
    return _typed_grid(cells, first=0)
