"""Standard streams and files, as every command reads and writes them."""

import contextlib
import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias, cast

from volsim.core.errors import ClosedPipeError, InputError, StorageError

PathLike: TypeAlias = str | os.PathLike[str]
STANDARD_STREAM = "-"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_READ_BYTES = 2**22
_COPY_BYTES = 2**20

# The drafts that a signal handler would have to remove.
_named_drafts: set[Path] = set()


def is_stream(path: PathLike) -> bool:
    """Tell whether a path is `-`, which stands for standard input or output."""
    return os.fspath(path) == STANDARD_STREAM


def input_name(path: PathLike) -> str:
    """Return what messages call an input."""
    return "standard input" if is_stream(path) else os.fspath(path)


def csv_text(text: str) -> str:
    """Return a user's text as a CSV cell that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def size_text(size: float) -> str:
    """Return a number of bytes as text in a suitable unit, such as 1.5 MiB."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:,.1f} TiB"


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file, or standard input for `-`."""
    if is_stream(path):
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input; name a file in place of -")
        yield sys.stdin.buffer
        return
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{path}: there is no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file") from None
    except OSError as error:
        raise StorageError(f"{path}: cannot be read: {error.strerror}") from error
    with file:
        yield file


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Return the content of a file or of standard input, refusing more than `limit` bytes."""
    with reading(path) as file:
        if file.seekable() and not is_stream(path):
            check_size(input_name(path), os.fstat(file.fileno()).st_size, limit)
        return read_up_to(file, input_name(path), limit)


def read_up_to(file: BinaryIO, name: str, limit: int) -> bytes:
    """Read to the end of an open file, refusing more than `limit` bytes."""
    pieces, size = [], 0
    while piece := file.read(_READ_BYTES):
        pieces.append(piece)
        size += len(piece)
        check_size(name, size, limit)
    return b"".join(pieces)


def check_size(name: str, size: int, limit: int) -> None:
    """Raise InputError if the input called `name` has more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{name} is larger than the limit of {size_text(limit)}; is it the right file?"
        )


@contextlib.contextmanager
def reading_seekable(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file for random access. A pipe is first copied to a temporary file."""
    with reading(path) as file:
        if file.seekable():
            yield file
            return
        with (
            writes_to("the temporary copy of the pipe (see TMPDIR)"),
            tempfile.TemporaryFile() as copy,
        ):
            shutil.copyfileobj(file, copy, _COPY_BYTES)
            yield cast(BinaryIO, copy)


def refuse_overwriting(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Raise InputError if an output is one of the inputs.

    Files are compared by identity and not by name, so that links and redirections are caught too.
    """
    sources = {_identity(path, 0): input_name(path) for path in inputs}
    for output in outputs:
        if (identity := _identity(output, 1)) and identity in sources:
            raise InputError(
                f"the output would overwrite the input {sources[identity]}; choose another"
            )


def _identity(path: PathLike, descriptor: int) -> tuple[int, int] | None:
    """Return a regular file's device and inode, or else None. For `-` it looks at `descriptor`."""
    try:
        status = os.fstat(descriptor) if is_stream(path) else Path(path).stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def require_room(file: BinaryIO, path: PathLike, size: int) -> None:
    """Raise StorageError if an output's disk has fewer than `size` bytes free."""
    try:
        on_disk = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        disk = os.fstatvfs(file.fileno())
    except (OSError, AttributeError):  # not a real file, or not a system that can tell
        return
    if on_disk and disk.f_blocks and size > (free := disk.f_bavail * disk.f_frsize):
        raise StorageError(
            f"{_output_name(path)} needs {size_text(size)}, but its disk has {size_text(free)} free; "
            "simulate fewer paths, or write only some with simulation.steps"
        )


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Open an output, or standard output for `-`. A file appears only if the block succeeds."""
    with writes_to(path):
        if is_stream(path):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif Path(path).is_dir():
            raise InputError(f"{path} is a folder; name a file to write")
        elif Path(path).exists() and not Path(path).is_file():  # a device or a named pipe
            with Path(path).open("wb") as file:
                yield file
        else:
            with _draft_of(Path(path).resolve()) as file:
                yield file


@contextlib.contextmanager
def _draft_of(target: Path) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `target` if the block succeeds.

    On Linux the draft has no name until it is complete, so even SIGKILL leaves nothing behind.
    """
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    nameless = _open_nameless(target.parent)
    _named_drafts.add(draft)
    try:
        with draft.open("x+b") if nameless is None else os.fdopen(nameless, "w+b") as file:
            yield file
            fsync(file)
            if nameless is not None:
                # Giving a folder descriptor makes Python call linkat, which follows the link.
                os.link(f"/proc/self/fd/{nameless}", draft, src_dir_fd=nameless)
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
        _named_drafts.discard(draft)


def start_writeback(file: BinaryIO, first: int, size: int) -> None:
    """Start writing `size` bytes from offset `first` to disk, so that `fsync` has less to wait for."""
    with contextlib.suppress(OSError, AttributeError):  # not a real file, or not such a system
        os.posix_fadvise(file.fileno(), first, size, os.POSIX_FADV_DONTNEED)


def fsync(file: BinaryIO) -> None:
    """Flush a file to the disk. A full disk may raise its error only now."""
    file.flush()
    os.fsync(file.fileno())


def check_folder(path: PathLike) -> None:
    """Raise InputError if a path cannot be a folder for outputs."""
    if is_stream(path) or Path(path).is_file():
        raise InputError(f"{path} is not a folder; name one for the files to go in")


def make_folder(path: PathLike) -> None:
    """Create a folder for outputs, with any missing parents."""
    check_folder(path)
    with writes_to(path):
        Path(path).mkdir(parents=True, exist_ok=True)


def _open_nameless(folder: Path) -> int | None:
    """Return the descriptor of a new file without a name, or None if the system has no such files."""
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with contextlib.suppress(OSError):  # not every file system has them
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def discard_drafts() -> None:
    """Remove all unfinished outputs. A signal handler calls this before it ends the process."""
    for draft in tuple(_named_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


def _output_name(path: PathLike) -> str:
    return "standard output" if is_stream(path) else os.fspath(path)


@contextlib.contextmanager
def writes_to(path: PathLike) -> Iterator[None]:
    """Turn any OSError in the block into a StorageError that names the output."""
    try:
        yield
    except BrokenPipeError as error:
        raise ClosedPipeError(f"{_output_name(path)} was closed by its reader") from error
    except OSError as error:
        reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
        raise StorageError(f"{_output_name(path)} cannot be written: {reason or error}") from error
