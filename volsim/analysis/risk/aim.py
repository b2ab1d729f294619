"""Aiming importance sampling at the figures that a config's report will give."""

import numpy as np

from volsim.analysis.risk.losses import asked_horizons, confidence_levels
from volsim.calibration.fit import Fit
from volsim.numerics.arrays import Cube, Matrix
from volsim.portfolio.instruments.base import UserPriced
from volsim.portfolio.instruments.option import Call
from volsim.portfolio.today import today_of_fit
from volsim.portfolio.valuation import Pricing, Valuation
from volsim.simulation.pilot import Target, choose_tilt
from volsim.simulation.tilt import Tilt

_MOST_HORIZONS = 6  # each takes its share of the paths, and also serves the horizons near it


def tilt_for(fit: Fit, instruments: Pricing | None = None) -> Tilt | None:
    """Return the tilt of a fit's paths, or None if its config asks for plain ones."""
    config, settings = fit.config, fit.config.simulation
    if not settings.importance_sampling:
        return None
    written = settings.written_steps
    horizons = sorted(asked_horizons(settings, config.risk).intersection(written)) or [written[-1]]
    places = np.linspace(0, len(horizons) - 1, min(len(horizons), _MOST_HORIZONS))
    horizons, level = [horizons[round(i)] for i in places], confidence_levels(config.risk)[-1]
    if not config.portfolio:
        return choose_tilt(fit, Target(horizons, level, horizons))
    valuation = Valuation(config, today_of_fit(fit, config), instruments)
    steps = list(valuation.steps_needed(horizons))

    def losses(gains: Cube) -> Matrix:
        return -valuation.pnl({i: gains[i] for i in valuation.factors}, steps, horizons)

    has_options = any(isinstance(h.instrument, Call | UserPriced) for h in valuation.holdings)
    return choose_tilt(fit, Target(horizons, level, steps, losses, both_tails=has_options))
