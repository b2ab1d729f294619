"""Results go to standard output; progress and warnings go to standard error."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from volsim.core import files
from volsim.core.messages import merged
from volsim.core.progress import UNWATCHED, Watcher

if TYPE_CHECKING:
    from volsim.core.records import Record
    from volsim.render.document import Document


def write(text: str, output: files.PathLike) -> None:
    with files.writing(output) as file:
        file.write(text.encode())


def present(
    result: "Record",
    describe: Callable[[], "Document"],
    form: str,
    output: str,
    messages: "Messages | None" = None,
) -> None:
    """Write a result as JSON, or draw the document that describes it as a page or as text.

    `messages` says whether the user asked for details, and what standard error has already shown.
    """
    messages = messages or Messages(quiet=False)
    messages.flush()
    if form == "json":
        from volsim.core.records import to_json

        write(to_json(result), output)
    elif form == "html":
        from volsim.render.html import to_page

        write(to_page(describe()), output)
    else:
        _show(describe(), output, messages)


def _show(document: "Document", output: files.PathLike, messages: "Messages") -> None:
    from volsim.render.terminal import to_text

    if not files.is_stream(output):
        write(to_text(document, details=messages.details), output)
        return
    untold = [warning for warning in document.warnings if warning not in messages.warned]
    if len(untold) < len(document.warnings):
        from volsim.render.document import Cell

        pointer = Cell("See also the warnings on standard error.", "amber")
        document = replace(document, warnings=untold, summary=[*document.summary, pointer])
    colour = sys.stdout.isatty() and "NO_COLOR" not in os.environ
    text = to_text(document, colour, sys.stdout.encoding, messages.details, messages.lines)
    with files.writing(output) as file:
        file.write(text.encode(sys.stdout.encoding, "backslashreplace"))


def tell(message: str) -> None:
    """Print one line on standard error, whatever characters a user's file put into it."""
    safe = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    with contextlib.suppress(OSError):  # a message that nobody can hear must not end the run
        print(safe, file=sys.stderr, flush=True)


class Messages:
    """Notes, warnings and progress on standard error, unless the user asked for quiet.

    No warning is printed twice, and those that come together are merged where they are alike.
    """

    def __init__(self, quiet: bool, details: bool = False) -> None:
        self.quiet, self.details, self.lines = quiet, details, 0
        self.warned: set[str] = set()
        self._waiting: list[str] = []

    def note(self, message: str) -> None:
        self.flush()
        if not self.quiet:
            tell(message)
            self.lines += 1

    def warn(self, *warnings: str) -> None:
        for warning in warnings:
            self._hold(warning)
        self.flush()

    def _hold(self, warning: str) -> None:
        if not self.quiet and warning not in self.warned:
            self.warned.add(warning)
            self._waiting.append(warning)

    def flush(self) -> None:
        """Print the warnings that are waiting."""
        waiting, self._waiting = self._waiting, []
        for line in merged(waiting, self.details):
            self.note(f"warning: {line}")

    @contextlib.contextmanager
    def watcher(self) -> Iterator[Watcher]:
        """Yield a watcher. Its warnings wait for the next note or progress, or else for the end."""
        with self._progress_bar() as update:

            def progress(activity: str, done: int, total: int) -> None:
                self.flush()
                update(activity, done, total)

            try:
                yield Watcher(self._hold, self.note, progress)
            finally:
                self.flush()

    @contextlib.contextmanager
    def _progress_bar(self) -> Iterator[Callable[[str, int, int], None]]:
        """Yield what updates a bar that shows only on a terminal, and leaves no trace."""
        if self.quiet or not sys.stderr.isatty():
            yield UNWATCHED.progress
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("Preparing", total=None)
            yield lambda activity, done, total: bar.update(
                task, description=activity, completed=done, total=total
            )
