"""The `schema` command."""

import json
from typing import Annotated, Literal

import typer

from volsim.cli import console
from volsim.cli.options import Output, Quiet


def schema(
    form: Annotated[
        Literal["json"], typer.Option("--format", help="The schema is always printed as JSON.")
    ] = "json",
    output: Output = "-",
    quiet: Quiet = False,
) -> None:
    """Print the config's JSON Schema, for editors and validators.

    Example: volsim schema -o volsim.schema.json
    """
    from volsim import api

    console.write(json.dumps(api.config_schema(), indent=2) + "\n", output)
