"""Files that take their name only once they are whole."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path
from typing import BinaryIO

# The drafts that a signal handler would have to remove.
_named_drafts: set[Path] = set()


class Draft:
    """A temporary file beside `target`, which `publish` puts in its place.

    On Linux the draft has no name until it is finished, so even SIGKILL leaves nothing behind.
    """

    def __init__(self, target: Path) -> None:
        self.target, self._path = target, hidden_name(target)
        self._nameless = _open_nameless(target.parent)
        _named_drafts.add(self._path)
        self.file: BinaryIO = (
            self._path.open("x+b") if self._nameless is None else os.fdopen(self._nameless, "w+b")
        )

    def finish(self) -> None:
        """Save the draft under a hidden name, with the permissions of the file that it replaces."""
        fsync(self.file)
        if self._nameless is not None:
            # Giving a folder descriptor makes Python call linkat, which follows the link.
            os.link(f"/proc/self/fd/{self._nameless}", self._path, src_dir_fd=self._nameless)
        self.file.close()
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(self.target, self._path)

    def publish(self) -> None:
        """Give a finished draft the target's name."""
        self._path.replace(self.target)

    def close(self) -> None:
        """Remove the draft, unless it was published."""
        with contextlib.suppress(OSError):
            self.file.close()
        with contextlib.suppress(OSError):
            self._path.unlink()
        _named_drafts.discard(self._path)


def hidden_name(target: Path) -> Path:
    """Return a new name beside a file, which neither `*.parquet` nor a dataset's reader picks up."""
    # Fifty characters take at most 200 of the 255 bytes that a name may have.
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")


def fsync(file: BinaryIO) -> None:
    """Flush a file to the disk. A full disk may raise its error only now."""
    file.flush()
    os.fsync(file.fileno())


def discard_drafts() -> None:
    """Remove all unfinished outputs. A signal handler calls this before it ends the process."""
    for draft in tuple(_named_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


def _open_nameless(folder: Path) -> int | None:
    """Return the descriptor of a new file without a name, or None if the system has no such files."""
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with contextlib.suppress(OSError):  # not every file system has them
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None
