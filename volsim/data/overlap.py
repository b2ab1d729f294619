"""Whether the factors share enough dates to be modelled together."""

from volsim.core.errors import InputError
from volsim.data.frequency import frequency_of, resampled
from volsim.data.history import FEWEST_CHANGES, History

_LONGER_STEP = 1.05  # a shared step this much longer than a factor's own is worth a warning


def require_overlap(history: History, remedy: str, fewest: int = FEWEST_CHANGES) -> None:
    """Refuse too few shared dates. The error gives `remedy` unless the dates show a better one."""
    if (shared := len(history.shared_dates)) < fewest:
        shortest = min(history.series, key=len)
        cause = _cause(history) or (
            f"the shortest is {shortest.factor.name}, with {len(shortest):,} changes. {remedy}"
        )
        raise InputError(
            f"the factors share only {shared} dates, where a fit needs {fewest}; {cause}"
        )


def longer_step_warnings(history: History) -> list[str]:
    """Warn if a model that steps from one shared date to the next takes clearly longer steps."""
    starts, stops = history.shared_spans
    ratios = (stops - starts).mean(axis=1)
    if ratios.max() < _LONGER_STEP:
        return []
    name, ratio = history.factors[int(ratios.argmax())].name, ratios.max()
    return [
        f"a step of this model runs from one date that all factors share to the next, which is "
        f"{ratio:.2f} steps of {name} on average, so its risk over a number of steps is about "
        f"{ratio**0.5 - 1:.0%} higher; marginal models with a dependence keep each factor's own days"
    ]


def _cause(history: History) -> str | None:
    """Return the cause and the remedy, if factors share few dates for a reason that can be mended."""
    first_to_end = min(history.series, key=lambda series: series.dates[-1].item())
    last_to_begin = max(history.series, key=lambda series: series.dates[0].item())
    if last_to_begin.dates[0] > first_to_end.dates[-1]:
        return (
            f"{first_to_end.factor.name} ends on {first_to_end.last_date}, and "
            f"{last_to_begin.factor.name} begins only on {last_to_begin.first_date}. If one is the "
            "other renamed, give both the same name in the file; otherwise drop one"
        )
    first = history.series[0]
    name = frequency_of(first.all_dates, first.dated).name
    if name in ("weekly", "monthly"):
        aligned = History(tuple(resampled(history.series, name)))
        if len(aligned.shared_dates) > 2 * len(history.shared_dates):
            return f"their {name} values are dated by different days, so set data.resample: {name}"
    return None
