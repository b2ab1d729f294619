"""Results go to standard output; progress and warnings go to standard error."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from volsim.core import files
from volsim.core.progress import Watcher

if TYPE_CHECKING:
    from volsim.core.records import Record
    from volsim.render.document import Document


def write(text: str, output: files.PathLike) -> None:
    with files.writing(output) as file:
        file.write(text.encode())


def present(result: "Record", describe: Callable[[], "Document"], form: str, output: str) -> None:
    """Write a result as JSON, or draw the document that describes it as a page or as text."""
    if form == "json":
        from volsim.core.records import to_json

        write(to_json(result), output)
    elif form == "html":
        from volsim.render.html import to_page

        write(to_page(describe()), output)
    else:
        _show(describe(), output)


def _show(document: "Document", output: files.PathLike) -> None:
    from volsim.render.terminal import to_text

    if not files.is_stream(output):
        write(to_text(document), output)
        return
    colour = sys.stdout.isatty() and "NO_COLOR" not in os.environ
    text = to_text(document, colour, sys.stdout.encoding)
    with files.writing(output) as file:
        file.write(text.encode(sys.stdout.encoding, "backslashreplace"))


def tell(message: str) -> None:
    """Print one line on standard error, whatever characters a user's file put into it."""
    safe = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    with contextlib.suppress(OSError):  # a message that nobody can hear must not end the run
        print(safe, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Messages:
    """Notes, warnings and progress on standard error, unless the user asked for quiet."""

    quiet: bool

    def note(self, message: str) -> None:
        if not self.quiet:
            tell(message)

    def warn(self, *warnings: str) -> None:
        for warning in warnings:
            self.note(f"warning: {warning}")

    @contextlib.contextmanager
    def watcher(self) -> Iterator[Watcher]:
        """Yield a watcher whose progress bar shows only on a terminal, and leaves no trace."""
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
