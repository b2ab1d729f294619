"""How the process ends when it is told to, or when its reader goes away."""

import os
import signal
import sys
from types import FrameType

from volsim.core import files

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
    files.discard_drafts()
    if os.isatty(2):  # a progress bar hides the cursor
        os.write(2, _SHOW_CURSOR)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def abandon_standard_output() -> None:
    """Keep Python from trying again at exit, and complaining, after a write has failed."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
