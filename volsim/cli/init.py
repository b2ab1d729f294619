"""The `init` command."""

from typing import Annotated

import typer

from volsim.cli.console import Messages
from volsim.cli.options import Output, Overrides, Quiet
from volsim.core.errors import InputError


def with_default_example(words: list[str]) -> list[str]:
    """Give a bare --example its default, since typer has no options whose value may be left out."""
    return [*words, "us_indexes"] if words[:1] == ["init"] and words[-1] == "--example" else words


def init(
    place: Annotated[
        str | None,
        typer.Argument(
            metavar="DATA|DIR",
            help="The data file to describe or, with --example, the folder to copy into.",
        ),
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Copy a shipped example with its data. The default is us_indexes."
        ),
    ] = None,
    output: Output = "-",
    overrides: Overrides = None,
    quiet: Quiet = False,
) -> None:
    """Write a commented config for a data file, or copy an example.

    Example: volsim init prices.csv -o config.yaml

    Example: volsim init --example us_indexes demo
    """
    from volsim import api

    messages = Messages(quiet)
    if example is not None:
        if overrides or output != "-":
            raise InputError("--example takes only a folder; edit the copy afterwards")
        messages.note(f"next: volsim run {api.copy_example(example, place or '.')}")
    elif place is None:
        raise InputError("name a data file, or an example with --example us_indexes")
    else:
        messages.warn(*api.write_starter(place, output, overrides or ()))
