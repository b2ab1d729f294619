"""Finding a source's files, unpacking them, telling their formats and reading them into grids."""

import contextlib
import enum
import fnmatch
import glob
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from volsim.core import files, limits
from volsim.core.errors import InputError, listing
from volsim.data.frames import UNNAMED_SERIES
from volsim.data.grid import CellGrid, FileReport, check_extent
from volsim.data.source import DataSource
from volsim.data.text import check_text_extent, text_grid
from volsim.data.typed import arrow_grid
from volsim.data.workbooks import choice as workbooks


class FileFormat(enum.Enum):
    """The formats that can be read, each with the bytes that its files may begin with."""

    GZIP = (b"\x1f\x8b",)
    ZIP = (b"PK\3\4", b"PK\5\6")
    WORKBOOK = (b"\xd0\xcf\x11\xe0",)  # .xls; the newer workbooks begin as zip archives
    PARQUET = (b"PAR1",)
    ARROW_FILE = (b"ARROW1",)
    ARROW_STREAM = (b"\xff\xff\xff\xff",)
    TEXT = (b"",)  # last, since it matches anything


_SIGNATURE_BYTES = 8
_SMALL_FILE = 2**24  # bytes; a larger file is measured before it is held in memory
TABLE_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|prn|gz|zip|parquet|pq|arrow|feather|ipc|xls[xmb]?|ods)){1,8}$", re.I
)
_MAX_NESTING = 3  # archives within archives; it stops one that unpacks to itself
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile)


@dataclass(frozen=True)
class UnpackedFile:
    """A file that holds a table, taken out of any archives around it."""

    format: FileFormat
    file: BinaryIO
    """The content, positioned at its start. It stays open only until the next file is unpacked."""
    file_report: FileReport


def locate(source: DataSource, folder: Path) -> list[files.PathLike]:
    """Return the files that a source names. An existing file wins over a pattern of the same name."""
    if files.is_stream(source.path):
        return [source.path]
    path = Path(source.path).expanduser() if source.path.startswith("~/") else Path(source.path)
    if (folder / path).is_dir():
        raise InputError(
            f"{folder / path} is a folder; name a file, or a pattern such as {path}/*.csv"
        )
    if (folder / path).exists() or not glob.has_magic(source.path):
        return [folder / path]
    matches = sorted(glob.glob(str(path), root_dir=folder, recursive=True))  # noqa: PTH207
    if not matches:
        raise InputError(f"{folder / path}: no file matches this pattern; check data.path")
    return [folder / match for match in matches if not (folder / match).is_dir()]


def grids(name: str, content: bytes, source: DataSource) -> Iterator[tuple[CellGrid, FileReport]]:
    """Yield the grid of each table in a file's content, with the report of its warnings and notes."""
    file = io.BytesIO(content)
    if len(content) > _SMALL_FILE:
        _check_limits(file, source, _new_report(name))
    for unpacked in unpack(name, file, source, in_memory=True):
        yield read_grid(unpacked, source), unpacked.file_report


def read_grid(unpacked: UnpackedFile, source: DataSource) -> CellGrid:
    """Read the whole of an unpacked file into a grid."""
    file_report = unpacked.file_report
    if isinstance(unpacked.file, io.BytesIO):  # its size has been checked, and it needs no copy
        content = unpacked.file.getvalue()
    else:
        content = files.read_up_to(unpacked.file, file_report.name, limits.FILE_BYTES)
    if unpacked.format is FileFormat.TEXT:
        return text_grid(content, source, file_report)
    if unpacked.format is FileFormat.WORKBOOK:
        with unpacking(file_report, *workbooks.DAMAGE):
            return workbooks.workbook_grid(content, source.sheet or None, file_report)
    return _columnar_grid(content, unpacked.format, file_report)


def unpack(
    name: str, file: BinaryIO, source: DataSource, *, in_memory: bool, depth: int = 0
) -> Iterator[UnpackedFile]:
    """Yield a seekable file with its format, or if it is an archive, the data files inside it.

    With `in_memory`, each file in an archive is unpacked at once, up to the limit on a file's size.
    Otherwise it is unpacked as it is read, and may have any size. `depth` counts the archives
    around `file`.
    """
    file_report = _new_report(name)
    if depth > _MAX_NESTING:
        raise file_report.error("archives are nested too deeply; unpack it first")

    def unpack_inner(inner_name: str, stream: Any) -> Iterator[UnpackedFile]:
        if in_memory:
            stream = _loaded(stream, source, _new_report(inner_name))
        return unpack(inner_name, stream, source, in_memory=in_memory, depth=depth + 1)

    with unpacking(file_report):
        file_format = _sniff(file)
        if file_format is FileFormat.GZIP:
            with gzip.open(file) as stream:
                yield from unpack_inner(name, stream)
            return
        if file_format is FileFormat.ZIP:
            archive = zipfile.ZipFile(file)
            is_workbook = workbooks.is_workbook(archive)
            if in_memory or is_workbook:
                # zipfile reads no more of a member than the size that it declares.
                size = sum(member.file_size for member in archive.infolist())
                files.check_size(f"{name}, unpacked,", size, limits.FILE_BYTES)
            if not is_workbook:
                for member in _data_members(archive, source, file_report):
                    with archive.open(member) as entry:
                        yield from unpack_inner(f"{name}/{member}", entry)
                return
            file_format = FileFormat.WORKBOOK
        file.seek(0)
        yield UnpackedFile(file_format, file, file_report)


def _loaded(stream: BinaryIO, source: DataSource, file_report: FileReport) -> BinaryIO:
    """Unpack a file into memory. A large one is first checked against the limits as it streams by."""
    content = stream.read(_SMALL_FILE + 1)
    if len(content) > _SMALL_FILE:
        _check_limits(stream, source, file_report)
        content = stream.read()
    files.check_size(f"{file_report.name}, unpacked,", len(content), limits.FILE_BYTES)
    return io.BytesIO(content)


def _check_limits(file: BinaryIO, source: DataSource, file_report: FileReport) -> None:
    """Raise InputError if a file is too large or is text with too many cells, and else rewind it."""
    if _sniff(file) is FileFormat.TEXT:
        check_text_extent(file, source, file_report)
    while file.read(_SMALL_FILE):
        files.check_size(f"{file_report.name}, unpacked,", file.tell(), limits.FILE_BYTES)
    file.seek(0)


def _sniff(file: BinaryIO) -> FileFormat:
    """Tell a file's format by its first bytes, since a name may mislead and a pipe has none."""
    file.seek(0)
    start = file.read(_SIGNATURE_BYTES)
    file.seek(0)
    return next(file_format for file_format in FileFormat if start.startswith(file_format.value))


def _new_report(name: str) -> FileReport:
    if name == files.input_name(files.STANDARD_STREAM):
        return FileReport(name, UNNAMED_SERIES)
    return FileReport(name, TABLE_SUFFIXES.sub("", Path(name).name) or name)


@contextlib.contextmanager
def unpacking(file_report: FileReport, *extra_errors: type[Exception]) -> Iterator[None]:
    """Turn the errors that a damaged file causes, and any `extra_errors`, into InputError."""
    errors: tuple[type[Exception], ...] = (*_DAMAGE, *extra_errors)
    try:
        yield
    except errors as error:
        raise file_report.error(
            f"the file is cut short, damaged or locked ({error}); fetch it again"
        ) from None


def _data_members(
    archive: zipfile.ZipFile, source: DataSource, file_report: FileReport
) -> list[str]:
    """Return the files to read in an archive: those that `data.member` matches, or else its tables."""
    visible = [
        name
        for name in sorted(archive.namelist())
        if not name.endswith("/")
        and not any(part.startswith((".", "__")) for part in PurePosixPath(name).parts)
    ]
    if source.member:
        chosen = [
            name
            for name in visible
            if name == source.member or fnmatch.fnmatch(name, source.member)
        ]
    else:
        tables = [
            name
            for name in visible
            if TABLE_SUFFIXES.search(name) and not re.search("readme|licen", name, re.I)
        ]
        chosen = tables or visible
    if not chosen:
        raise file_report.error(
            f"set data.member to a file in it; it holds {listing(visible) or 'none'}"
        )
    return chosen


def _columnar_grid(content: bytes, file_format: FileFormat, file_report: FileReport) -> CellGrid:
    """Read a Parquet or Arrow file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    file_report.row_word = "row"
    with unpacking(file_report, pa.ArrowException):
        if file_format is FileFormat.PARQUET:
            file = pq.ParquetFile(pa.BufferReader(content))
            check_extent(file_report, file.metadata.num_rows, file.metadata.num_columns)
            table = file.read()
        elif file_format is FileFormat.ARROW_FILE:
            table = pa.ipc.open_file(pa.BufferReader(content)).read_all()
        else:
            table = pa.ipc.open_stream(pa.BufferReader(content)).read_all()
    return arrow_grid(table, file_report)
