"""The `compare` command."""

from volsim.cli import console, options
from volsim.cli.options import AnyFormat


def compare(
    config: options.ConfigArgument,
    overrides: options.Overrides = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    form: options.AnyFormatOption = AnyFormat.TABLE,
    output: options.Output = "-",
    details: options.Details = False,
    quiet: options.Quiet = False,
) -> None:
    """Rank models by their fit and by their forecasts.

    Example: volsim compare prices.csv --set 'compare.models=[garch, gjr, figarch]'
    """
    from volsim import api
    from volsim.render.comparison.document import comparison_document
    from volsim.render.spreadsheet import comparison_csv

    messages = console.Messages(quiet, details)
    with messages.watcher() as watcher:
        result = api.compare(
            config,
            threads=threads,
            scheduler=scheduler,
            overrides=overrides or (),
            outputs=[output],
            watcher=watcher,
        )
    messages.warn(*result.warnings)
    if form is AnyFormat.CSV:
        console.write(comparison_csv(result), output)
    else:
        console.present(result, lambda: comparison_document(result), form, output, messages)
