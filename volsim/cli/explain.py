"""The `explain` command."""

from typing import Annotated

import typer

from volsim.cli import console, options
from volsim.cli.options import AnyFormat


def explain(
    old: Annotated[str, typer.Argument(metavar="OLD_DIR", help="The folder of the earlier run.")],
    new: Annotated[str, typer.Argument(metavar="NEW_DIR", help="The folder of the later run.")],
    threads: options.Threads = None,
    form: options.AnyFormatOption = AnyFormat.TABLE,
    output: options.Output = "-",
    details: options.Details = False,
    quiet: options.Quiet = False,
) -> None:
    """Explain why VaR and ES changed between two runs.

    Example: volsim explain out/monday out/tuesday
    """
    from volsim import api
    from volsim.render.explanation import explanation_csv, explanation_document

    messages = console.Messages(quiet, details)
    with messages.watcher() as watcher:
        result = api.explain(old, new, threads=threads, outputs=[output], watcher=watcher)
    messages.warn(*result.warnings)
    if form is AnyFormat.CSV:
        console.write(explanation_csv(result), output)
    else:
        console.present(result, lambda: explanation_document(result), form, output, messages)
