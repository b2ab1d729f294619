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
    """The first private, writable cache directory, or None: then every run compiles afresh."""
    for candidate in _candidates():
        try:
            candidate.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(candidate) and os.access(candidate, os.W_OK):
                return candidate
        except OSError:
            continue
    return None


def _candidates() -> Iterator[Path]:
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
    """The cache holds machine code that we will run, so nobody else may be able to write it."""
    if not hasattr(os, "getuid"):
        return True
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def fingerprint(function: Callable[..., Any]) -> str:
    """A hash of all that a kernel is compiled from. numba itself watches only the kernel's file."""
    parts = [_file_hash(path) for path in sorted(Path(__file__).parent.glob("*.py"))]
    parts.extend(_ingredients(function, seen=set()))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _ingredients(thing: object, seen: set[object]) -> Iterator[str]:
    """The functions that `thing` reaches through names, with their files, and the constants."""
    if isinstance(thing, int | float | tuple):
        yield repr(thing)
    elif inspect.isfunction(thing) and thing not in seen:
        seen.add(thing)
        yield f"{thing.__name__} {_file_hash(Path(thing.__code__.co_filename))}"
        for cell in thing.__closure__ or ():
            yield from _ingredients(cell.cell_contents, seen)
        for name in thing.__code__.co_names:
            yield from _ingredients(thing.__globals__.get(name), seen)


@functools.cache
def _file_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
