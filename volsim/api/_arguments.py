"""Turning the arguments that several public functions share into what the lower layers take."""

from typing import TYPE_CHECKING

from volsim.calibration.fit import Fit
from volsim.calibration.fit_file import read_fit
from volsim.calibration.no_history import with_config
from volsim.config.overrides import Overrides, overridden
from volsim.core import files
from volsim.core.errors import NumericalError

if TYPE_CHECKING:
    from volsim.portfolio.valuation import Pricing
    from volsim.simulation.tilt import Tilt

# The sections of a config that can still change once the models are fitted.
_OPEN_SECTIONS = ("simulation", "assumptions", "stress", "portfolio", "risk", "criteria", "views")


def as_fit(fit: Fit | files.PathLike) -> Fit:
    """Return the fit itself, or read it from its file."""
    return fit if isinstance(fit, Fit) else read_fit(fit)


def ready_to_simulate(
    fit: Fit, allow_unconverged: bool, overrides: Overrides, **simulation_keys: int | str | None
) -> Fit:
    """Apply the overrides to a fit's config, and refuse a fit that did not converge."""
    if not fit.converged and not allow_unconverged:
        raise NumericalError("the fit did not converge; mend it, or pass --allow-unconverged")
    config = overridden(
        fit.config, fit.risk_factors, fit.clock, _OPEN_SECTIONS, overrides, simulation_keys
    )
    return with_config(fit, config)


def tilt_of(fit: Fit, instruments: "Pricing | None") -> "Tilt | None":
    """Return the tilt of a fit's paths. Plain paths have none, and do not wait for its imports."""
    if not fit.config.simulation.importance_sampling:
        return None
    from volsim.analysis.risk.aim import tilt_for

    return tilt_for(fit, instruments)
