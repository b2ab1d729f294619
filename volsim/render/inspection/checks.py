"""What the reader of an inspection is told about each check."""

from typing import NamedTuple

from volsim.analysis.inspection.inspection import Inspection


class Check(NamedTuple):
    """The name of a finding, and what it means for a model or a risk figure."""

    title: str
    meaning: str


CHECKS = {
    "normality": Check("Fat tails", "A normal model understates extreme losses."),
    "clustering": Check("Volatility clustering", "Risk depends on the state of the market."),
    "leverage": Check("Leverage effect", "Falls and rises move volatility unequally."),
    "memory": Check("Long memory", "A shock to volatility fades slowly."),
    "mean_reversion": Check("Mean reversion", "A random walk overstates long-run risk."),
    "tail_index": Check("Tail index below 4", "The sample kurtosis is unreliable."),
    "aggregation": Check("Lasting fat tails", "Long horizons are not normal either."),
    "scaling": Check("Multifractal scaling", "The distribution changes with the horizon."),
    "autocorrelation": Check("Serial correlation", "The square-root-of-time rule is biased."),
    "weekday_effect": Check("Weekday effect", "The mean depends on the day of the week."),
    "january_effect": Check("January effect", "The mean differs in January."),
}
DECIDING = tuple(CHECKS)[:5]
"""The checks that the suggested models follow from."""

JOINT_TITLES = {"constant_correlation": "Changing correlations", "lead_lag": "Leads and lags"}


def showing(inspection: Inspection, check: str, present: bool | None = True) -> list[str]:
    """Return the factors for which a check has this outcome."""
    factors = inspection.factors.items()
    return [name for name, factor in factors if factor.findings[check].present is present]
