"""Where compiled kernels are kept between runs, and what makes an entry stale or unsafe to run."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def directory() -> Path | None:
    """Return the first private, writable cache directory. With None, every run compiles afresh."""
    for candidate in _candidates():
        try:
            candidate.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(candidate.stat()) and os.access(candidate, os.W_OK):
                return candidate
        except OSError:
            continue
    return None


def _candidates() -> Iterator[Path]:
    """Yield the possible cache directories, in order of preference."""
    if chosen := os.environ.get("VOLSIM_CACHE_DIR"):
        yield Path(chosen)
        return
    if base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        yield Path(base, "volsim")
    if home := os.environ.get("HOME"):
        yield Path(home, ".cache", "volsim")
    if hasattr(os, "getuid"):
        try:
            yield Path(tempfile.gettempdir(), f"volsim-{os.getuid()}")
        except FileNotFoundError:
            return


def _is_private(status: os.stat_result) -> bool:
    """Tell whether only this user can write to a directory or file, whose machine code we will run."""
    if not hasattr(os, "getuid"):
        return True
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def read_entry(path: Path) -> bytes | None:
    """Return an entry's content, or None if it is missing, damaged or open to other users."""
    try:
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode) or not _is_private(status):
            return None
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def write_entry(path: Path, content: bytes) -> None:
    """Replace an entry in one step with a private file. A full disk costs time, but not the run."""
    with contextlib.suppress(OSError):
        descriptor, name = tempfile.mkstemp(".partial", dir=path.parent)
        draft = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(path, content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    """Return a hash of an entry's name and content, so that it is valid under no other name."""
    return hashlib.sha256(path.name.encode() + content).digest()


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a hash of all that a kernel is compiled from. numba watches only the kernel's file."""
    parts = [_file_hash(path) for path in sorted(Path(__file__).parent.glob("*.py"))]
    parts.extend(_dependencies(function, visited=set()))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _dependencies(value: object, visited: set[object]) -> Iterator[str]:
    """Yield each function that `value` refers to with its file's hash, and each constant."""
    if isinstance(value, int | float | tuple):
        yield repr(value)
    elif inspect.isfunction(value):
        code = value.__code__
        # The line tells apart functions of one name in one file, such as the steps of two models.
        yield f"{code.co_name} {code.co_firstlineno} {_file_hash(Path(code.co_filename))}"
        if value in visited:
            return
        visited.add(value)
        for enclosed in (cell.cell_contents for cell in value.__closure__ or ()):
            if inspect.isfunction(enclosed):
                yield from _dependencies(enclosed, visited)
            else:
                yield pickle.dumps(enclosed).hex()
        for name in code.co_names:
            yield from _dependencies(value.__globals__.get(name), visited)


@functools.cache
def _file_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
