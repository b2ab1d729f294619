"""The `inspect` command."""

from volsim.cli import console, options
from volsim.cli.options import PageFormat


def inspect(
    config: options.ConfigArgument,
    overrides: options.Overrides = None,
    form: options.PageFormatOption = PageFormat.TABLE,
    output: options.Output = "-",
    quiet: options.Quiet = False,
) -> None:
    """Test each series for the stylised facts, and suggest models.

    Example: volsim inspect prices.csv
    """
    from volsim import api
    from volsim.render.inspection import inspection_document

    messages = console.Messages(quiet)
    with messages.watcher() as watcher:
        result = api.inspect(config, overrides=overrides or (), outputs=[output], watcher=watcher)
    messages.warn(*result.warnings)
    console.present(result, lambda: inspection_document(result), form, output)
