"""The entry point: the list of commands, and how failures become exit codes."""

import ctypes
import gc
import os
import sys
from typing import Annotated

import typer

from volsim.cli import (
    backtest,
    calibrate,
    compare,
    explain,
    forecast,
    init,
    inspect,
    models,
    realized,
    replay,
    report,
    run,
    schema,
    simulate,
)
from volsim.cli.console import tell, write
from volsim.cli.signals import (
    abandon_broken_streams,
    end_promptly_on_signals,
    stand_in_for_closed_streams,
)
from volsim.core.errors import ClosedPipeError, VolsimError
from volsim.core.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    init.init,
    run.run,
    calibrate.calibrate,
    simulate.simulate,
    report.report,
    inspect.inspect,
    compare.compare,
    backtest.backtest,
    replay.replay,
    explain.explain,
    forecast.forecast,
    realized.realized,
    models.models,
    schema.schema,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        write(f"volsim {__version__}\n", "-")
        raise typer.Exit


@app.callback()
def volsim(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate volatility models, simulate risk scenarios and report VaR and ES.

    Example: volsim calibrate prices.csv | volsim simulate - | volsim report -

    Exit codes: 0 success; 1 I/O or internal failure; 2 bad usage, config or data; 3 a fit did not
    converge or paths were not finite; 4 a limit or a criterion failed, or --fail-on was met;
    141 the reader of a pipe went away.
    """


def main() -> None:
    stand_in_for_closed_streams()
    # volsim runs its own threads, and one BLAS thread makes fits the same on any number of cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # or collections take a fifth of the time of importing numba
    _keep_freed_memory()
    end_promptly_on_signals()
    try:
        invoke()
    finally:
        abandon_broken_streams()
        gc.freeze()  # nothing is worth collecting on the way out


def _keep_freed_memory() -> None:
    """Stop glibc from handing each freed block back to the system, which would clear it again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**27)
        mallopt(mmap_threshold, 2**25)


def invoke() -> None:
    """Run the command in `sys.argv`, and exit with its code."""
    try:
        app(init.with_default_example(sys.argv[1:]), prog_name="volsim")
    except ClosedPipeError as error:
        sys.exit(error.exit_code)
    except VolsimError as error:
        tell(f"error: {error}")
        sys.exit(error.exit_code)
    except OSError as error:
        tell(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(1)
    except MemoryError:
        tell("error: out of memory; use fewer threads, factors or steps")
        sys.exit(1)
