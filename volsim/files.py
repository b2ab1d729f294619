"""Standard streams and files, as every command reads and writes them."""

import contextlib
import io
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

from volsim.errors import InputError, StorageError

PathLike: TypeAlias = str | os.PathLike[str]
STANDARD_STREAM = "-"


def is_stream(path: PathLike) -> bool:
    return os.fspath(path) == STANDARD_STREAM


def input_name(path: PathLike) -> str:
    return "standard input" if is_stream(path) else os.fspath(path)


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
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the path") from None
    except (IsADirectoryError, NotADirectoryError):
        raise InputError(f"{path}: this is not a file; check the path") from None
    except OSError as error:
        raise StorageError(f"{path}: cannot be read: {error.strerror}") from error
    with file:
        yield file


@contextlib.contextmanager
def reading_anywhere(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file for random access. A pipe is first copied to a temporary file."""
    with reading(path) as file:
        if file.seekable():
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy, 1 << 20)
            copy.seek(0)
            yield io.BufferedReader(io.FileIO(copy.fileno(), closefd=False))


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Open an output, or standard output for `-`. A file appears only when the block succeeds."""
    if is_stream(path):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    target = Path(path)
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with draft.open("xb") as file:
            yield file
        draft.replace(target)
    except OSError as error:
        raise StorageError(f"{path}: cannot be written: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
