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
    from volsim.render.inspection import inspection_tables

    messages = console.Messages(quiet)
    with messages.watcher() as watcher:
        result = api.inspect(config, overrides=overrides or (), outputs=[output], watcher=watcher)
    messages.warn(*result.warnings)
    if form is PageFormat.HTML:
        console.write(api.to_html(result), output)
    else:
        console.present(result, inspection_tables, form, output)
