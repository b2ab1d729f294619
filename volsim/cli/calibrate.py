from typing import TYPE_CHECKING

from volsim import files
from volsim.cli.console import Messages
from volsim.cli.options import ConfigArgument, Output, Overrides, Quiet
from volsim.errors import NumericalError

if TYPE_CHECKING:
    from volsim.api import Fit


def calibrate(
    config: ConfigArgument, output: Output = "-", overrides: Overrides = None, quiet: Quiet = False
) -> None:
    """Fit the models to the data and write the fit as JSON.

    Example: volsim calibrate prices.csv --set model=garch -o fit.json
    """
    from volsim import api

    fit = api.calibrate(config, overrides=overrides or ())
    Messages(quiet).warn(fit.warnings)
    api.write_fit(fit, output)
    require_convergence(fit, output)


def require_convergence(fit: "Fit", written_to: files.PathLike) -> None:
    if not fit.converged:
        place = "the fit" if files.is_stream(written_to) else written_to
        raise NumericalError(f"the fit did not converge; the warnings in {place} say where")
