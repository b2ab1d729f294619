"""The `models` command."""

from typing import Annotated

import typer

from volsim.cli import console
from volsim.cli.options import Format, FormatOption, Output, Quiet


def models(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]", help="The model to describe. The default is to list them all."
        ),
    ] = None,
    form: FormatOption = Format.TABLE,
    output: Output = "-",
    quiet: Quiet = False,
) -> None:
    """List the models, or describe one.

    Example: volsim models gjr
    """
    from volsim import api
    from volsim.render.catalogue import catalogue_document

    catalogue = api.describe_models(name)
    console.present(catalogue, lambda: catalogue_document(catalogue), form, output)
