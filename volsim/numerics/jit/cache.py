"""Where compiled kernels are kept between runs, and what makes an entry stale."""

import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


@functools.cache
def directory() -> Path | None:
    """Return the first private, writable cache directory. With None, every run compiles afresh."""
    for candidate in _candidates():
        try:
            candidate.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(candidate) and os.access(candidate, os.W_OK):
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


def _is_private(path: Path) -> bool:
    """Tell whether only this user can write to a directory, whose machine code we will run."""
    if not hasattr(os, "getuid"):
        return True
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a hash of all that a kernel is compiled from. numba watches only the kernel's file."""
    parts = [_file_hash(path) for path in sorted(Path(__file__).parent.glob("*.py"))]
    parts.extend(_dependencies(function, visited=set()))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _dependencies(value: object, visited: set[object]) -> Iterator[str]:
    """Yield each function that `value` refers to with its file's hash, and each constant."""
    if isinstance(value, int | float | tuple):
        yield repr(value)
    elif inspect.isfunction(value) and value not in visited:
        visited.add(value)
        yield f"{value.__name__} {_file_hash(Path(value.__code__.co_filename))}"
        for cell in value.__closure__ or ():
            yield from _dependencies(cell.cell_contents, visited)
        for name in value.__code__.co_names:
            yield from _dependencies(value.__globals__.get(name), visited)


@functools.cache
def _file_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
