"""Loading the config and the data of a function that studies a history."""

from collections.abc import Sequence
from dataclasses import replace

from volsim.config.loader import ConfigLike, load_job
from volsim.config.no_history import holds_stated_factors, observed_config
from volsim.config.overrides import Overrides
from volsim.config.settings import Config
from volsim.core import files
from volsim.core.errors import InputError, listing
from volsim.data.frames import Frame
from volsim.data.history import History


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
