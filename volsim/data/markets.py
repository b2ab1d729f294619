"""Recognising volatility indexes and exchange rates, which call for models of their own."""

import re

import numpy as np

from volsim.data.history import Series
from volsim.numerics.arrays import Vector

_VOLATILITY_INDEX = re.compile(
    r"(?<![a-z])(v?vix(cls|\d+[dmy])?|(vxn|vxo|vxd|vxv|rvx|ovx|gvz|evz|vxeem)(cls)?|v[12]x|vstoxx|"
    r"vdax|vsmi|vftse|vhsi|vkospi|vxj|tyvix|indiavix|move index|impl(ied|\.)? ?vol(atility)?|"
    r"volatility index)(?![a-z])|^\^move$"
)
_TRADED = re.compile(r"(?<![a-z])(etf|etn|etp|fund|futures?|returns?)(?![a-z])")

_CURRENCY = (
    "usd eur jpy gbp chf cad aud nzd sek nok dkk isk cny cnh hkd sgd krw twd inr idr myr php thb vnd "
    "pln czk huf ron bgn hrk rub uah try ils zar egp ngn kes mxn brl clp ars aed sar"
).replace(" ", "|")
_CURRENCY_PAIR = re.compile(
    rf"(?<![a-z])({_CURRENCY})[ ./_-]?({_CURRENCY})(?![a-z])|^[a-z]{{3}}=x?$|^[de]?ex(us..|..us)$|"
    r"(?<![a-z])(exchange rate|forex|fx|dxy)(?![a-z])|汇率|為替"
)
_WILDEST_CURRENCY = 0.25  # a year; a lone code on a wilder series is likelier a ticker, such as NOK

_CALMEST_VOLATILITY_INDEX = 0.5  # a year; that of the VIX is above 1
_REVERSION = -3.5  # a Dickey-Fuller t, which fewer than 1% of random walks fall below
_BOUNCE = -0.25  # a lower autocorrelation of changes comes from bad quotes or the bid-ask spread
_FEWEST_CHANGES = 100


def named_like_volatility(name: str) -> bool:
    """Tell whether a name is that of a volatility index such as the VIX, and not of a product on one."""
    text = name.casefold().replace("_", " ")
    return bool(_VOLATILITY_INDEX.search(text) and not _TRADED.search(text))


def looks_like_volatility(series: Series) -> bool:
    """Tell whether a series is positive, and either named like the VIX or behaves like it.

    To behave like it, its logarithm must be very volatile and revert in both halves of the history.
    """
    if series.levels.min() <= 0:
        return False
    if named_like_volatility(series.factor.name):
        return True
    logs = np.log(series.levels)
    changes = np.diff(logs)
    return bool(
        len(changes) >= _FEWEST_CHANGES
        and changes.std() * series.factor.periods_per_year**0.5 > _CALMEST_VOLATILITY_INDEX
        and changes[1:] @ changes[:-1] > _BOUNCE * (changes @ changes)
        and all(map(_reverts, np.array_split(logs, 2)))
    )


@np.errstate(invalid="ignore", divide="ignore")
def _reverts(levels: Vector) -> bool:
    correlation = np.corrcoef(levels[:-1], np.diff(levels))[0, 1]
    return bool(correlation * np.sqrt((len(levels) - 3) / (1 - correlation**2)) < _REVERSION)


def looks_like_exchange_rate(series: Series) -> bool:
    """Tell whether a price is named like a currency pair, or like a currency and is as calm as one."""
    text = series.factor.name.casefold()
    if series.factor.kind != "price":
        return False
    volatility = series.changes.std() * series.factor.periods_per_year**0.5
    return bool(
        _CURRENCY_PAIR.search(text)
        or (re.fullmatch(_CURRENCY, text) and volatility < _WILDEST_CURRENCY)
    )
