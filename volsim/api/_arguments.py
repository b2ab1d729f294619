"""Turning the arguments that several public functions share into what the lower layers take."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from volsim.calibration.fit import Fit
from volsim.calibration.fit_file import read_fit
from volsim.calibration.no_history import with_config
from volsim.config.loader import ConfigLike, Overrides, load_job, overridden
from volsim.config.no_history import holds_stated_factors, observed_config
from volsim.config.settings import Config
from volsim.core import files
from volsim.core.errors import InputError, NumericalError, listing
from volsim.data.frames import Frame
from volsim.data.history import History

if TYPE_CHECKING:
    from volsim.portfolio.valuation import Pricing
    from volsim.simulation.tilt import Tilt

# The sections of a config that can still change once the models are fitted.
_OPEN_SECTIONS = ("simulation", "assumptions", "stress", "portfolio", "risk", "criteria", "views")


def as_fit(fit: Fit | files.PathLike) -> Fit:
    """Return the fit itself, or read it from its file."""
    return fit if isinstance(fit, Fit) else read_fit(fit)


def read_inputs(
    config: ConfigLike,
    overrides: Overrides,
    data: Frame | None,
    outputs: Sequence[files.PathLike],
    portfolio: files.PathLike | None = None,
) -> tuple[Config, History]:
    """Load a config and its data, after making sure that no output would overwrite either.

    Factors without history are left out, with a warning among the history's.
    """
    job = load_job(config, overrides, data, portfolio)
    files.refuse_overwriting(outputs, [*job.inputs(), *([portfolio] if portfolio else [])])
    if not job.config.data:
        raise InputError("this command studies a history, and the config has no `data`; add some")
    history = job.read()
    if stated := job.config.assumptions.start:
        portfolio = ", and so is the portfolio" if holds_stated_factors(job.config) else ""
        warning = f"{listing(stated)}: left out for lack of a history{portfolio}"
        history = replace(history, warnings=(*history.warnings, warning))
    return observed_config(job.config_for(history)), history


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
