"""Several files that replace those of an earlier run together."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from volsim.core import files
from volsim.core.drafts import Draft, fsync, hidden_name

_LOCK_NAME = ".volsim.lock"
_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")


class OutputSet(contextlib.ExitStack):
    """The files of one run in a folder. At no moment do they stand beside those of another run.

    `paths` are all the files that a run may write. They appear in that order and disappear in the
    reverse one, so a file that is there vouches for those before it, even after SIGKILL.
    """

    def __init__(self, folder: Path, paths: Sequence[Path]) -> None:
        super().__init__()
        self._folder, self._paths = folder, paths
        self._drafts: dict[Path, Draft] = {}
        self._devices: set[Path] = set()
        for path in paths:
            files.check_file(path)

    def open(self, path: Path) -> BinaryIO:
        """Open one of the files. It stays out of sight until `publish`."""
        with files.writes_to(path):
            if device := files.open_in_place(path):
                self._devices.add(path)
                return self.enter_context(device)
            draft = self._drafts[path] = Draft(files.resolved(path))
        self.callback(draft.close)
        return draft.file

    def write(self, path: Path, text: str) -> None:
        """Open one of the files, and write the whole of its text."""
        file = self.open(path)
        with files.writes_to(path):
            file.write(text.encode())
            file.flush()

    def publish(self, unless: Callable[[], bool] = lambda: False) -> bool:
        """Replace all the earlier files by those that were opened, and tell whether that was done.

        `unless` may forbid it. It is asked while no other run can change the folder.
        """
        for path, draft in self._drafts.items():  # the slow part, during which drafts have no name
            with files.writes_to(path):
                fsync(draft.file)
        with files.writes_to(self._folder), contextlib.ExitStack() as lock:
            lock.enter_context(_locked(self._folder / _LOCK_NAME))
            if unless():
                return False
            with _signals_deferred(), lock.pop_all():
                self._swap()
        return True

    def _swap(self) -> None:
        """Move every earlier file aside, and then every new one in. A failure undoes the moves."""
        drafts = [self._drafts[path] for path in self._paths if path in self._drafts]
        for draft in drafts:
            draft.finish()
        retired = []
        with contextlib.ExitStack() as undo:
            for path in reversed(self._paths):
                earlier = self._drafts[path].target if path in self._drafts else path
                if path not in self._devices and os.path.lexists(earlier):
                    retired.append(earlier.rename(hidden_name(earlier)))
                    undo.callback(retired[-1].rename, earlier)
            for draft in drafts:
                draft.publish()
                undo.callback(draft.target.unlink)
            undo.pop_all()
        for path in retired:
            with contextlib.suppress(OSError):
                path.unlink()


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock file, which is removed afterwards. The system frees the lock of a dead process."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    file: BinaryIO
    while True:
        try:
            file = path.open("ab")  # NFS locks only files that are open for writing
        except PermissionError:
            if not path.exists():
                raise
            file = path.open("rb")  # it is another user's
        with file:
            with contextlib.suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            if _still_named(file, path):
                try:
                    yield
                finally:
                    with contextlib.suppress(OSError):
                        path.unlink()
                return


def _still_named(file: BinaryIO, path: Path) -> bool:
    """Tell whether an open file still has its name, which the lock's last holder may have removed."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Let the signals that end a process take effect only after the block.

    A signal mask would not do, since any other thread could still receive them.
    """
    received: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other may set a handler
        for name in _ENDING_SIGNALS:
            if (number := getattr(signal, name, None)) and signal.getsignal(number) is not None:
                handlers[number] = signal.signal(number, lambda sent, _: received.append(sent))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)
