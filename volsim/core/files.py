"""Standard streams and files, as every command reads and writes them."""

import contextlib
import errno
import math
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias, cast

from volsim.core.drafts import Draft
from volsim.core.errors import ClosedPipeError, InputError, StorageError

PathLike: TypeAlias = str | os.PathLike[str]
STANDARD_STREAM = "-"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_WRITE_FAILURES: dict[int | None, str] = {
    errno.ENOENT: "its folder does not exist",
    errno.EBADF: "it is not open for writing",
}
_READ_BYTES = 2**22
_COPY_BYTES = 2**20
_MOST_LINKS = 40  # as many as Linux follows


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
        if error.errno == errno.ELOOP:
            raise _link_loop(path) from None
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
    """Raise StorageError if an open output's disk has fewer than `size` bytes free."""
    with contextlib.suppress(OSError):  # it is not a real file
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            check_room(path, size, free_bytes(file.fileno()))


def free_bytes(place: Path | int) -> float:
    """Return the room on the disk of a descriptor or of a path, which need not exist yet.

    It is infinite if the system cannot tell.
    """
    try:
        if isinstance(place, Path):
            place = next(path for path in (place, *place.absolute().parents) if path.exists())
        disk = os.statvfs(place)
    except (OSError, AttributeError):
        return math.inf
    return disk.f_bavail * disk.f_frsize if disk.f_blocks else math.inf


def check_room(path: PathLike, size: int, free: float) -> None:
    """Raise StorageError if an output of `size` bytes exceeds the `free` bytes of its disk."""
    if size > free:
        raise StorageError(
            f"{_output_name(path)} needs {size_text(size)}, but its disk has {size_text(free)} free; "
            "simulate fewer paths, or write only some with simulation.steps"
        )


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Open an output, or standard output for `-`. A file appears only if the block succeeds."""
    with writes_to(path):
        if is_stream(path):
            if sys.stdout is None:
                raise OSError(errno.EBADF, os.strerror(errno.EBADF))
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
            return
        check_file(path)
        if device := open_in_place(path):
            with device:
                yield device
            return
        with contextlib.closing(Draft(resolved(path))) as draft:
            yield draft.file
            draft.finish()
            draft.publish()


def open_in_place(path: PathLike) -> BinaryIO | None:
    """Open an output that must not be replaced: a device, a named pipe or an open descriptor.

    A descriptor is written as its owner opened it, so `-o /dev/stdout >> log` appends.
    """
    if (descriptor := _descriptor_named(Path(path))) is not None:
        return os.fdopen(os.dup(descriptor), "wb")
    if Path(path).exists() and not Path(path).is_file():
        return Path(path).open("wb")
    return None


def _descriptor_named(path: Path) -> int | None:
    """Return the descriptor that a path such as /dev/stdout or /dev/fd/3 leads to, if any."""
    descriptors = resolved("/dev/fd")
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and resolved(path.parent) == descriptors:
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def resolved(path: PathLike) -> Path:
    """Return an absolute path with its links followed. Raises InputError if they form a loop."""
    try:
        Path(path).stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise _link_loop(path) from None
    return Path(os.path.realpath(path))


def _link_loop(path: PathLike) -> InputError:
    return InputError(f"{path}: its symbolic links form a loop; mend them, or name another path")


def check_file(path: PathLike) -> None:
    """Raise InputError if a path cannot be a file to write."""
    if resolved(path).is_dir():
        raise InputError(f"{path} is a folder; name a file to write")


def check_folder(path: PathLike) -> None:
    """Raise InputError if a path cannot be a folder for outputs."""
    if is_stream(path) or resolved(path).is_file():
        raise InputError(f"{path} is not a folder; name one for the files to go in")


def make_folder(path: PathLike) -> None:
    """Create a folder for outputs, with any missing parents."""
    check_folder(path)
    with writes_to(path):
        Path(path).mkdir(parents=True, exist_ok=True)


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
        reason = _WRITE_FAILURES.get(error.errno, error.strerror)
        raise StorageError(f"{_output_name(path)} cannot be written: {reason or error}") from error
