"""How a caller hears of warnings and progress."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Watcher:
    """Hears of what happens while a command works."""

    warn: Callable[[str], None] = lambda message: None
    note: Callable[[str], None] = lambda message: None
    progress: Callable[[str, int, int], None] = lambda activity, done, total: None


UNWATCHED = Watcher()
