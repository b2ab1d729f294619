"""Recognising the yield curves among some series by their names."""

import re
from collections.abc import Sequence

from volsim.config.curves import CurveSection
from volsim.config.recommended import is_in_decimals
from volsim.core.errors import InputError, listing
from volsim.data.history import Series
from volsim.data.markets import named_like_volatility
from volsim.data.rates import looks_like_rate, looks_like_spread, tenor_years, without_tenor
from volsim.models.curves.columns import LONGEST_MATURITY
from volsim.models.curves.factor_map import FactorMap
from volsim.models.curves.history import check_unit, yield_table

_UNNAMED = "CURVE"  # of columns that are named by their tenors alone
_ZERO_RATES = re.compile(r"(?<![A-Z])(ZERO|ZC|SPOT|SVENY)(?![A-Z])")
_FEWEST_OF_UNKNOWN_ISSUER = 3


def guess_curves(all_series: Sequence[Series]) -> tuple[dict[str, CurveSection], list[str]]:
    """Return the curves by name, and a warning for each set of tenors that cannot form one.

    A curve's columns are levels whose names differ only in the tenor.
    """
    families: dict[str, list[Series]] = {}
    for series in filter(_may_be_tenor, all_series):
        families.setdefault(without_tenor(series.factor.name) or _UNNAMED, []).append(series)
    curves, warnings = {}, []
    for name, family in families.items():
        latest = max(series.dates[-1] for series in family)
        tenors = [series for series in family if series.dates[-1] == latest]
        known_rates = all(looks_like_rate(s.factor.name, s.levels) for s in tenors)
        if len(tenors) < (2 if known_rates else _FEWEST_OF_UNKNOWN_ISSUER):
            continue
        try:
            curves[name] = _curve(name, tenors)
        except InputError as error:
            warnings.append(
                f"{listing(series.factor.name for series in tenors)}: these are named like a curve, "
                f"but are modelled one by one, since {str(error).partition('; ')[0]}"
            )
    return curves, warnings


def _may_be_tenor(series: Series) -> bool:
    name = series.factor.name
    if series.factor.kind != "level" or looks_like_spread(name) or named_like_volatility(name):
        return False
    return 0 < (tenor_years(name) or 0) <= LONGEST_MATURITY


def _curve(name: str, tenors: Sequence[Series]) -> CurveSection:
    """Describe a curve. Raises InputError if `calibrate` would refuse it."""
    by_maturity = {tenor_years(series.factor.name) or 0: series for series in tenors}
    if len(by_maturity) < len(tenors):
        raise InputError("two of them have the same maturity")
    tenors = [by_maturity[years] for years in sorted(by_maturity)]
    curve = CurveSection(
        tenors=[series.factor.name for series in tenors],
        quote="zero" if _ZERO_RATES.search(name) else "par",
        unit="decimal" if all(map(is_in_decimals, tenors)) else "percent",
    )
    check_unit(name, curve, tenors)
    FactorMap.fit(yield_table(tenors)[1], curve, tenors[0].factor.periods_per_year)
    return curve
