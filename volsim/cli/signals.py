"""How the process ends when it is told to, or when a standard stream is closed."""

import os
import signal
import sys
from types import FrameType

from volsim.core.drafts import discard_drafts

_SHOW_CURSOR = b"\x1b[?25h\n"


def end_promptly_on_signals() -> None:
    """Die of the signal itself, as shells and job schedulers expect.

    No unwinding is needed, since an output has neither its name nor its footer until it is whole.
    An exception would also be lost if it were raised inside one of the compiler's callbacks.
    """
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, _end)


def _end(number: int, frame: FrameType | None) -> None:
    discard_drafts()
    if os.isatty(2):  # a progress bar hides the cursor
        os.write(2, _SHOW_CURSOR)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def stand_in_for_closed_streams() -> None:
    """Open the null device for each standard stream that the process was started without.

    Otherwise the next file to be opened would take the descriptor, and receive stray messages.
    Standard output's is opened for reading, so that a result written there is an error.
    """
    for descriptor, access in enumerate((os.O_RDONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(descriptor)
        except OSError:
            os.set_inheritable(os.open(os.devnull, access), True)  # it takes the lowest free number
    sys.stdout = sys.stdout or os.fdopen(1, "w", closefd=False)
    sys.stderr = sys.stderr or os.fdopen(2, "w", errors="backslashreplace", closefd=False)


def abandon_broken_streams() -> None:
    """Keep Python from trying again at exit, and complaining, after a write has failed."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
