"""The options behind a table of realized measures. Times are in microseconds throughout."""

import re
import zoneinfo
from dataclasses import dataclass, fields

from volsim.core.errors import InputError, listing, suggestion
from volsim.data import ranges

SECOND = 10**6
MINUTE = 60 * SECOND
DAY = 24 * 60 * MINUTE

_UNITS = {"s": SECOND, "sec": SECOND, "m": MINUTE, "min": MINUTE, "h": 60 * MINUTE}
_CLOCK = r"([01]?\d|2[0-4]):([0-5]\d)"
_ESTIMATORS = ("variance", "kernel", "bipower", "medrv")
_FOR_DAILY_BARS = ("estimator", "overnight", "pairs", "asset")
_FEWEST_RETURNS = 4  # quadpower variation multiplies four


@dataclass(frozen=True)
class RealizedOptions:
    """The options of `volsim realized`, as docs/realized.md describes them."""

    sampling: str = "5min"
    subsamples: int = 1
    estimator: str | None = None
    overnight: bool = False
    hours: str | None = None
    stamp_zone: str | None = None
    bars: str | None = None
    stamps: str | None = None
    bounce: float = 25.0
    jump_level: float = 0.001
    min_returns: int = 5
    pairs: bool = True
    asset: str | None = None

    def __post_init__(self) -> None:
        if self.estimator is not None:
            _require_among("--estimator", self.estimator, (*_ESTIMATORS, *ranges.ESTIMATORS))
        if self.stamp_zone is not None:
            _require_among("--stamp-zone", self.stamp_zone, zoneinfo.available_timezones())
        if self.stamps is not None:
            _require_among("--stamps", self.stamps, ("open", "close"))
        rules = {
            "--bars and --stamps go together, as in --bars 1min --stamps open": (
                bool(self.bar_length) == bool(self.stamps)
            ),
            "--sampling is finer than --bars; sample at least a bar apart": (
                not self.interval or self.interval >= self.bar_length
            ),
            "--subsamples must be from 1 to 1000": 1 <= self.subsamples <= 1000,
            "--subsamples needs a clock, such as --sampling 5min": (
                self.subsamples == 1 or bool(self.interval)
            ),
            "--bounce must be at least 5, or 0 to keep every price": (
                self.bounce == 0 or self.bounce >= 5
            ),
            "--jump-level is the size of the test, such as 0.001; keep it between 0 and 0.5": (
                0 < self.jump_level < 0.5
            ),
            f"--min-returns must be at least {_FEWEST_RETURNS}": (
                self.min_returns >= _FEWEST_RETURNS
            ),
        }
        for rule, satisfied in rules.items():
            if not satisfied:
                raise InputError(rule)

    def require_intraday(self) -> None:
        """Raise InputError if the estimator is one for daily bars."""
        if self.estimator in ranges.ESTIMATORS:
            raise InputError(
                f"--estimator {self.estimator} is for daily bars; choose from {listing(_ESTIMATORS)}"
            )

    def range_estimator(self, path: str) -> ranges.RangeName:
        """Return the estimator for daily bars. Raises InputError if an intraday option is set."""
        for field in fields(self):
            if field.name not in _FOR_DAILY_BARS and getattr(self, field.name) != field.default:
                option = field.name.replace("_", "-")
                raise InputError(f"{path}: the stamps are daily; leave out --{option}")
        for name in ranges.ESTIMATORS:
            if name == (self.estimator or "garman_klass"):
                return name
        choices = listing(ranges.ESTIMATORS)
        raise InputError(f"{path}: the stamps are daily; choose --estimator from {choices}")

    @property
    def interval(self) -> int:
        """The time between sampled prices, or 0 if the trades themselves set the times."""
        if self.sampling in ("tick", "refresh"):
            return 0
        return _duration("--sampling", self.sampling, "30s, 5min, 1h, tick or refresh")

    @property
    def bar_length(self) -> int:
        """The length of a bar, or 0 if the data are ticks."""
        return _duration("--bars", self.bars, "30s, 1min or 1h") if self.bars else 0

    @property
    def session(self) -> tuple[int, int]:
        """The times of the open and the close, from the midnight that starts the day of the close."""
        if self.hours is None:
            return 0, DAY
        if match := re.fullmatch(rf"{_CLOCK} ?- ?{_CLOCK}", self.hours):
            start, end = ((60 * int(match[i]) + int(match[i + 1])) * MINUTE for i in (1, 3))
            end = end or DAY
            if start < DAY and end <= DAY:
                opens_the_day_before = start >= end
                return (start - DAY if opens_the_day_before else start), end
        raise InputError(f"--hours {self.hours}: write the open and the close as in 09:30-16:00")

    @property
    def round_the_clock(self) -> bool:
        """Whether --hours says that the market never closes."""
        start, end = self.session
        return self.hours is not None and end - start == DAY


def _duration(option: str, text: str, examples: str) -> int:
    """Parse an option's duration, such as 5min. The error for a wrong one lists `examples`."""
    match = re.fullmatch(r"(\d+) ?([a-z]+)", text.lower())
    length = int(match[1]) * _UNITS.get(match[2], 0) if match else 0
    if not 0 < length < DAY:
        raise InputError(f"{option} {text}: give a time shorter than a day, such as {examples}")
    return length


def _require_among(option: str, value: str, choices: tuple[str, ...] | set[str]) -> None:
    if value not in choices:
        raise InputError(f"{option} {value} is not known; {suggestion(value, choices)}")
