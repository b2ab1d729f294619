"""The `data` section of a config: where a history is and what its numbers mean."""

import codecs
import datetime
import re
import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from volsim.core.errors import suggestion
from volsim.core.records import ONE_OR_MORE, Count, Record, added_field, problem
from volsim.data.coded_dates import CODED_FORMATS
from volsim.data.ranges import RangeName

DATE_ORDERS = ("ymd", "dmy", "mdy")
DATE_COUNTS = ("excel", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns")
"""The formats in which a date is a count of days or of seconds and their fractions."""
DATE_FORMATS = DATE_ORDERS + DATE_COUNTS + CODED_FORMATS
SEPARATORS = {"tab": "\t", "space": " ", "none": "\0"}


class DataSource(Record):
    """One data file, or the files that a pattern matches."""

    path: str = Field(
        min_length=1,
        description="A file or a glob pattern, relative to the config, or - for standard input.",
    )
    columns: Annotated[list[str] | None, ONE_OR_MORE] = Field(
        None, min_length=1, description="The series to use. By default all are used."
    )
    kind: Literal["prices", "levels", "log_returns", "simple_returns"] | None = Field(
        None,
        description="What the numbers are. Rates and spreads are levels. By default a series is a "
        "level if it belongs to a curve or has a mean-reverting model, and a price otherwise.",
    )
    percent: bool = Field(
        False,
        description="Whether returns are in percent, and realized variances in percent squared.",
    )
    start: datetime.date | None = Field(None, description="The first date to use.")
    end: datetime.date | None = Field(None, description="The last date to use.")
    window: Count | None = Field(
        None, ge=1, description="The number of each factor's latest changes to keep."
    )
    resample: Literal["weekly", "monthly"] | None = Field(
        None,
        description="The frequency to convert the data to, by keeping each period's last value. If "
        "one source sets it, it applies to all.",
    )
    sunday: Literal["begins_week", "ends_week"] | None = added_field(
        None,
        description="What a Sunday means when it dates a weekly value, which matters to `resample: "
        "weekly`. By default the pairing with the other series decides, with a warning.",
    )
    max_age: Count | None = Field(
        None,
        ge=0,
        description="The greatest age of a series' last value, in calendar days. An older series is "
        "refused.",
    )
    realized: dict[str, str] = Field({}, description="Each factor's realized-variance column.")
    range: RangeName | None = Field(
        None,
        description="The range estimator that gives the realized variance from each day's open, high, "
        "low and close.",
    )
    jumps: dict[str, str] = Field({}, description="Each factor's column of realized jumps.")
    bipower: dict[str, str] = Field(
        {},
        description="Each factor's column of bipower variation, in place of `jumps`. The excess of the "
        "realized variance over it is taken as the jump component.",
    )
    covariances: str | None = Field(
        None,
        description="The columns of realized covariances, as a pattern of two factors' names such "
        "as '{a}_{b}'. The names may come in either order, and the diagonal entries give the "
        "realized variances.",
    )
    rename: dict[str, str] = Field({}, description="New names for series, by their names as read.")
    periods_per_year: float | None = Field(
        None,
        gt=0,
        description="The number of steps in a year. By default it is inferred from the dates, such "
        "as 252 for trading days, 365 for all days, 52 for weeks and 12 for months.",
    )

    # Each key below settles something that the reader otherwise works out from the file.
    member: str | None = Field(
        None, description="The file or pattern to read inside a zip archive."
    )
    sheet: str | None = Field(None, description="The sheet to read in a workbook.")
    encoding: str | None = Field(
        None, description="The encoding of a text file, such as utf-8, utf-16 or cp1250."
    )
    separator: str | None = Field(
        None, description="The separator between cells: one character, or tab, space or none."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    missing: Annotated[list[str], ONE_OR_MORE] = Field(
        [],
        description="Further entries that mark a missing value. Codes such as -99.99 and -999 are "
        "recognised anyway where they cannot be real values.",
    )
    header_line: Count | None = Field(
        None, ge=0, description="The line of the column names, or 0 for none."
    )
    last_line: Count | None = Field(
        None, ge=1, description="The last line to read. Whatever follows it is ignored."
    )
    dated: bool = Field(
        True,
        description="Whether to look for dates. If false, the rows are taken in their order, oldest first.",
    )
    date_column: str | None = Field(None, description="The column of the dates.")
    separate_dates: bool | None = added_field(
        None,
        description="Whether each series has its own column of dates beside it, as in Bloomberg's "
        "layout. If false, one column dates the whole row.",
    )
    date_format: str | None = Field(
        None,
        description=f"The format of the dates: {', '.join(DATE_FORMATS)}, or a "
        "strptime pattern such as %d%m%Y.",
    )
    earliest_year: Count | None = Field(
        None,
        ge=1000,
        le=9000,
        description="The earliest year that a two-digit year may stand for. By default it is 98 "
        "years ago.",
    )
    timezone: str | None = Field(
        None,
        description="The time zone, such as Europe/Berlin, to which timestamps with an offset are "
        "converted.",
    )
    ticker_column: str | None = Field(None, description="The column of tickers in a long table.")
    value_column: str | None = Field(
        None, description="The column of values in a long table or in each file of one ticker."
    )

    @property
    def returns(self) -> bool:
        """Whether the numbers are returns, and not prices or levels."""
        return self.kind in ("log_returns", "simple_returns")

    @field_validator("start", "end", mode="before")
    @classmethod
    def _iso_date(cls, value: Any) -> Any:
        if value is None or isinstance(value, datetime.date):
            return value
        try:
            return datetime.date.fromisoformat(re.sub(r"[T ]00:00(:00)?$", "", str(value)))
        except ValueError:
            raise problem(f"should be a date such as 2000-12-31, not {value!r}") from None

    @field_validator("max_age", mode="before")
    @classmethod
    def _in_days(cls, value: Any) -> Any:
        return re.sub(r"(?<!\s)\s*+(d|days?)$", "", value) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise problem(f"{self.end} is before data.start, {self.start}", "end")
        if self.separator and len(SEPARATORS.get(self.separator, self.separator)) != 1:
            raise problem("should be one character, or tab, space or none", "separator")
        if self.covariances and not ("{a}" in self.covariances and "{b}" in self.covariances):
            raise problem("should hold {a} and {b}, which stand for two factors", "covariances")
        if self.range and (self.realized or self.covariances):
            raise problem("the realized variance is named already; keep one", "range")
        if named_twice := self.jumps.keys() & self.bipower.keys():
            raise problem(
                "its jumps are named in data.jumps too; keep one", "bipower", min(named_twice)
            )
        formats = DATE_FORMATS
        if self.date_format and "%" not in self.date_format and self.date_format not in formats:
            advice = suggestion(self.date_format, formats)
            raise problem(
                f"is neither a strptime pattern nor a known format; {advice}", "date_format"
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise problem("is not an encoding; try utf-8 or cp1252", "encoding") from None
        return self

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in (zones := zoneinfo.available_timezones()):
            raise problem(f"is not a time zone; {suggestion(name, zones)}")
        return name
