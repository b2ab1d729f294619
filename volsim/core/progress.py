"""The callbacks through which a caller receives warnings and progress."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Watcher:
    """The callbacks that a command calls while it works. Each does nothing by default."""

    warn: Callable[[str], None] = lambda message: None
    """The callback for each warning."""
    note: Callable[[str], None] = lambda message: None
    """The callback for each informative message."""
    progress: Callable[[str, int, int], None] = lambda activity, done, total: None
    """The callback for progress, which takes the activity's name, the work done and the total."""


UNWATCHED = Watcher()
