"""The steps at which weeks, months, quarters or years end, for `simulation.steps: monthly`."""

from fractions import Fraction

import numpy as np

from volsim.config.calendars import step_dates
from volsim.config.durations import Clock
from volsim.config.sections import ENDS_A_YEAR, Period, Simulation
from volsim.core.records import problem, problem_at
from volsim.data.frequency import period_of


def with_period_ends(settings: Simulation, clock: Clock) -> Simulation:
    """Return the settings with the ends of their period, if they name one, as the steps to write."""
    if (period := settings.period_ends) is None:
        return settings
    with problem_at("simulation", "steps"):
        if min(map(round, clock.periods_per_year)) < ENDS_A_YEAR[period]:
            raise ValueError(f"the data are less frequent than {period}; name a longer period")
        if settings.calendar:
            steps = _dated_ends(period, clock, settings.calendar, settings.horizon)
        else:
            steps = _regular_ends(period, clock, settings.horizon)
        if not steps:
            raise ValueError(
                f"no {period.removesuffix('ly')} ends within the horizon of {settings.horizon} "
                "steps; raise the horizon, or name a shorter period"
            )
    if settings.steps not in (None, steps):
        message = f"these are not the {period} ends; remove either them or simulation.period_ends"
        raise problem(message, "simulation", "steps")
    return settings.model_copy(update={"steps": steps})


def short_path_warnings(settings: Simulation) -> list[str]:
    """Warn if the horizon is not the end of a period, so that the paths stop before it."""
    if settings.period_ends is None or (last := settings.written_steps[-1]) == settings.horizon:
        return []
    return [
        f"simulation.steps: the horizon of {settings.horizon} steps is not the end of a "
        f"{settings.period_ends.removesuffix('ly')}, so the paths stop at step {last}, the "
        f"last of {len(settings.written_steps)} ends; raise the horizon for more"
    ]


def _dated_ends(period: Period, clock: Clock, calendar: str, horizon: int) -> list[int]:
    """Return the steps whose successor falls into a later period of the calendar."""
    periods = period_of(step_dates(clock, calendar, horizon + 1), period)
    if period != "weekly":  # they count months so far
        periods //= 12 // ENDS_A_YEAR[period]
    return [int(index) + 1 for index in np.flatnonzero(np.diff(periods))]


def _regular_ends(period: Period, clock: Clock, horizon: int) -> list[int]:
    """Return the step nearest to each multiple of the period's length, up to the horizon."""
    unit, parts = ("week", 1) if period == "weekly" else ("year", ENDS_A_YEAR[period])
    length = clock.steps_in(unit) / parts
    ends = {int(count * length + Fraction(1, 2)) for count in range(1, horizon // length + 2)}
    return sorted(end for end in ends if 1 <= end <= horizon)
