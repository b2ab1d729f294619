"""Recognising interest rates and spreads by their names, and the tenor that a name gives."""

import re
import unicodedata

import numpy as np

from volsim.data.vocabulary import words
from volsim.numerics.arrays import Vector

_UNITS_PER_YEAR = {
    unit: count
    for units, count in (
        ("d day days", 365),
        ("w wk wks week weeks 周 週", 365 / 7),
        ("m mo mos mth mths month months monat monate mois 月 个月 ヶ月 か月 カ月 мес", 12),
        ("y yr yrs year years j jahr jahre an ans 年 年期 год года лет", 1),
    )
    for unit in units.split()
}
_UNIT = "|".join(sorted(_UNITS_PER_YEAR, key=len, reverse=True))
_TENOR = re.compile(rf"(?<![\d.])(\d{{1,3}}(?:\.\d+)?)[ _-]?({_UNIT})(?![a-z])")
_OVERNIGHT = re.compile(r"(?<![a-z])(o/n|overnight)(?![a-z])")
# The codes of FRED, the Federal Reserve Board and Bloomberg that leave out the unit of the tenor.
_CODES_IN_YEARS = re.compile(
    r"(?:[dw]?gs|[dw]?fii|[dm]swp|sveny|svenpy|usgg|gdbr|gukg|gjgb|ussw|usosfr|eusa)"
    r"(\d\d?)(?: index| curncy)?"
)
_CODES_IN_MONTHS = re.compile(r"(?:[dw]tb|tb(?=\d+ms))(\d\d?)(?:ms)?")

_RATE_WORDS = re.compile(
    r"(?<![a-z])(rates?|yields?|ytm|yld|swaps?|ois|sofr|sonia|estr|eonia|saron|tonar|"
    r"(l|eur|sh|h|t|st|n|w|pr)ibor|fed ?funds|dff|effr|t-?bills?|breakeven|"
    r"zins|zinssatz|rendite|taux)(?![a-z])"
    r"|^\^(irx|fvx|tnx|tyx)$|^t\d+y(\d+[ym]|ie|ff)$|利率|收益率曲线|到期收益率|金利|利回り|ставка"
)
_SPREAD_WORDS = re.compile(r"(?<![a-z])(spreads?|oas|cds|bps)(?![a-z])|利差|спред")
# FRED's codes for credit spreads, term spreads and breakeven inflation.
_SPREAD_CODES = re.compile(
    r"(aaa|baa)(10y|ff)m?|t\d+y(\d+[ym]|ie|ff)m?|tedrate|baml[ch]0a\w+(?<!ey)(?<!triv)(?<!ytw)"
)
_NOT_RATES = re.compile(
    r"(?<![a-z])(exchange|fx|forex|price|returns?|etf|fund|futures?)(?![a-z])|汇率|為替"
)
# What may stand beside a tenor in the name of a rate. Other words may make it a ticker with the
# length of its bars or of its history, as in btc_1d or AAPL_5y.
_ISSUERS = words(
    "us uk gb de fr it es jp cn ca au ch eu usd eur gbp jpy chf cad aud cny ust tsy treasury gov "
    "govt bond bund gilt jgb oat btp tips cmt bc zero par spot irs aaa baa gs dgs wgs dtb usgg "
    "index 国债 国債"
)
_HIGHEST_RATE = 25  # percent; a median above it more likely belongs to a price, such as that of 3M


def tenor_years(name: str) -> float | None:
    """Return the tenor in a name, such as 3M, 10 Yr, UST_2Y, DGS10 or GS3M, in years.

    The result is None if the name gives no tenor, or more than one as T10Y2Y does.
    """
    text = _normalized(name)
    if code := _CODES_IN_YEARS.fullmatch(text):
        return float(code[1])
    if code := _CODES_IN_MONTHS.fullmatch(text):
        return int(code[1]) / 12
    tenors = [float(count) / _UNITS_PER_YEAR[unit] for count, unit in _TENOR.findall(text)]
    if _OVERNIGHT.search(text):
        tenors.append(1 / 365)
    return tenors[0] if len(tenors) == 1 and tenors[0] > 0 else None


def without_tenor(name: str) -> str:
    """Return the words of a name that the tenors of one curve share, such as UST of UST_10Y."""
    text = _normalized(name)
    if code := _CODES_IN_YEARS.fullmatch(text) or _CODES_IN_MONTHS.fullmatch(text):
        text = text[: code.start(1)]
    rest = re.findall(r"[^\W_]+", _OVERNIGHT.sub(" ", _TENOR.sub(" ", text)))
    return "_".join(word for word in rest if word not in ("index", "curncy")).upper()


def looks_like_rate(name: str, values: Vector) -> bool:
    """Tell whether a series' name and size are those of an interest rate, a yield or a spread."""
    text = _normalized(name)
    if _NOT_RATES.search(text):
        return False
    if looks_like_spread(name):  # these may be in basis points, and so of any size
        return True
    beside_tenor = re.findall(r"[^\W\d_]+", _OVERNIGHT.sub(" ", _TENOR.sub(" ", text)))
    named = (
        _RATE_WORDS.search(text)
        or _CODES_IN_YEARS.fullmatch(text)
        or _CODES_IN_MONTHS.fullmatch(text)
        or (tenor_years(name) and _ISSUERS.issuperset(beside_tenor))
    )
    return bool(named and np.median(abs(values)) < _HIGHEST_RATE)


def looks_like_spread(name: str) -> bool:
    """Tell whether a name is that of a spread between two rates."""
    text = _normalized(name)
    named = _SPREAD_WORDS.search(text) or _SPREAD_CODES.fullmatch(text)
    return bool(named and not _NOT_RATES.search(text))


def _normalized(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
