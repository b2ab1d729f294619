from typing import Annotated

import typer

from volsim.cli import console
from volsim.cli.options import Format, FormatOption, Output, Quiet


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A model to describe.")
    ] = None,
    form: FormatOption = Format.TABLE,
    output: Output = "-",
    quiet: Quiet = False,
) -> None:
    """List the models, or describe one.

    Example: volsim models gjr
    """
    from volsim import api
    from volsim.render.catalogue import catalogue_tables

    console.present(api.describe_models(name), catalogue_tables, form, output)
