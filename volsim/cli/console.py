"""Results go to standard output; progress and warnings go to standard error."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from volsim.core import files
from volsim.core.progress import Watcher

if TYPE_CHECKING:
    from rich.console import RenderableType

    from volsim.core.records import Record

R = TypeVar("R", bound="Record")


def write(text: str, output: files.PathLike) -> None:
    with files.writing(output) as file:
        file.write(text.encode())


def show(content: "RenderableType", output: files.PathLike) -> None:
    from volsim.render.terminal import to_text

    if not files.is_stream(output):
        write(to_text(content, colour=False), output)
        return
    colour = sys.stdout.isatty() and "NO_COLOR" not in os.environ
    text = to_text(content, colour, sys.stdout.encoding)
    with files.writing(output) as file:
        file.write(text.encode(sys.stdout.encoding, "backslashreplace"))


def present(result: R, tables: Callable[[R], "RenderableType"], form: str, output: str) -> None:
    from volsim.core.records import to_json

    if form == "json":
        write(to_json(result), output)
    else:
        show(tables(result), output)


def tell(message: str) -> None:
    """One line on standard error, whatever characters a user's file put into it."""
    safe = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    print(safe, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Messages:
    quiet: bool

    def note(self, message: str) -> None:
        if not self.quiet:
            tell(message)

    def warn(self, *warnings: str) -> None:
        for warning in warnings:
            self.note(f"warning: {warning}")

    @contextlib.contextmanager
    def watcher(self) -> Iterator[Watcher]:
        """With a progress bar that shows only on a terminal, and leaves no trace."""
        if self.quiet or not sys.stderr.isatty():
            yield Watcher(self.warn, self.note)
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("Preparing", total=None)

            def progress(activity: str, done: int, total: int) -> None:
                bar.update(task, description=activity, completed=done, total=total)

            yield Watcher(self.warn, self.note, progress)
