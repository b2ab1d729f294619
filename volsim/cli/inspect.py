"""The `inspect` command."""

from volsim.cli import console, options
from volsim.cli.options import PageFormat


def inspect(
    config: options.ConfigArgument,
    overrides: options.Overrides = None,
    threads: options.Threads = None,
    form: options.PageFormatOption = PageFormat.TABLE,
    output: options.Output = "-",
    details: options.Details = False,
    quiet: options.Quiet = False,
) -> None:
    """Test each series for the stylised facts, and suggest models.

    Example: volsim inspect prices.csv
    """
    from volsim import api
    from volsim.render.inspection.document import inspection_document

    messages = console.Messages(quiet, details)
    with messages.watcher() as watcher:
        result = api.inspect(
            config, threads=threads, overrides=overrides or (), outputs=[output], watcher=watcher
        )
    messages.warn(*result.warnings)
    console.present(result, lambda: inspection_document(result), form, output, messages)
