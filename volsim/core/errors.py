"""volsim's exceptions. Each carries the exit code that the command line ends with."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator
from typing import ClassVar


class VolsimError(Exception):
    """A failure whose message is meant for the user: what is wrong, where, and what to do."""

    exit_code: ClassVar[int] = 1


class StorageError(VolsimError):
    """The operating system could not read or write a file."""


class ClosedPipeError(StorageError):
    """The program that was reading the output has stopped."""

    exit_code = 141  # what a shell reports for any program that a closed pipe ends


class InputError(VolsimError):
    """The usage, the config, the data or an input file is wrong."""

    exit_code = 2


class NumericalError(VolsimError):
    """A fit did not converge, or simulated paths were not finite."""

    exit_code = 3


class BreachError(VolsimError):
    """A limit, a criterion or a backtest that the user set was breached."""

    exit_code = 4


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the end of an error message: the choice nearest to a mistyped word, or all choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]}?"
    return f"choose from {listing(by_folded.values(), most=30)}"


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


@contextlib.contextmanager
def error_context(subject: str) -> Iterator[None]:
    """Put the subject of any `VolsimError`, such as a factor's name, in front of its message."""
    try:
        yield
    except VolsimError as error:
        raise type(error)(f"{subject}: {error}") from error


def no_such_factor(name: str, known: Iterable[str]) -> str:
    """Say that a name is no factor's, and which one may have been meant."""
    return f"there is no factor {name}; {suggestion(name, known)}"
