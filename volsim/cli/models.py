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
    from volsim.schema import to_json

    catalogue = api.describe_models(name)
    if form is Format.JSON:
        console.write(to_json(catalogue), output)
    else:
        console.show(catalogue_tables(catalogue), output)
