"""Write a known table in a random dialect, and read it back."""

import csv
import datetime
import gzip
import io
import random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

NAMES = ["SP500", "0700", "NO", "^GSPC", "[x]", "BRK.B", "Zürich €", "path", "a b", "NA"]
DATES = [
    *(f"{{0:{pattern}}}" for pattern in (
        "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%m-%d-%y", "%y-%m-%d",
        "%Y%m%d", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %d %B %Y", "%Y-%m-%dT16:00:00Z",
        "%Y-%m-%d 00:00:00+09:00", "%m/%d/%Y 4:00 PM", "%a %b %d 00:00:00 %Y", "%Y-%m-%d 23:59:59.999999999",
    )),
    "{0.month}/{0.day}/{0.year}", "{1}", "{2}", "{2}000", "{2}000000000",
]  # fmt: skip
MARKS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), (" ", ","), ("\u00a0", ",")]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 999),
    names=st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True),
    date=st.sampled_from(DATES),
    marks=st.sampled_from(MARKS),
    money=st.sampled_from(["{}", "${}", "{} €", " {} "]),
    missing=st.sampled_from(["", "NA", "#N/A", "null", ".", "-"]),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    order=st.sampled_from(["ascending", "descending", "shuffled"]),
    extras=st.sets(st.sampled_from(["title", "footer", "blank rows", "long", "gzip", "index"])),
)
@pytest.mark.thorough
def test_any_dialect_reads_back(
    folder,
    seed,
    names,
    date,
    marks,
    money,
    missing,
    separator,
    quoting,
    ending,
    encoding,
    order,
    extras,
):
    rng = np.random.default_rng(seed)
    days = np.busday_offset("1999-11-01", np.arange(80) + seed * 5).astype(datetime.date).tolist()
    values = (2000 * np.exp(rng.normal(0, 0.02, (len(names), 80)).cumsum(axis=1))).round(2)
    values[rng.uniform(size=values.shape) < 0.05] = np.nan

    def day_text(day):
        since = (day - datetime.date(1970, 1, 1)).days
        return date.format(day, since + 25569, since * 86400)

    def number_text(x):
        text = f"{x:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
        return missing if np.isnan(x) else money.format(text)

    header = ["Date", *names]
    rows = [
        [day_text(day), *map(number_text, row)] for day, row in zip(days, values.T, strict=True)
    ]
    if "long" in extras:
        header = ["DATE", "Ticker", "Value"]
        rows = [
            [row[0], name, cell] for row in rows for name, cell in zip(names, row[1:], strict=True)
        ]
    if order != "ascending":
        rows.reverse() if order == "descending" else random.Random(seed).shuffle(rows)
    if "index" in extras:
        header, rows = ["", *header], [[index, *row] for index, row in enumerate(rows)]
    if "blank rows" in extras:
        rows[40:40] = [[], [""] * len(header)]
    title = (
        [["Closing prices, 2024 edition"], ["Source:", "a vendor"], []] if "title" in extras else []
    )
    footer = [[], ["© 2024 a vendor; all rights reserved"]] if "footer" in extras else []
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows([*title, header, *rows, *footer])
    content = text.getvalue().encode(encoding)

    history = folder.read(gzip.compress(content) if "gzip" in extras else content)

    read = {series.factor.name: series for series in history.series}
    assert sorted(read) == sorted(names)
    for name, expected in zip(names, values, strict=True):
        assert read[name].levels.tolist() == expected[~np.isnan(expected)].tolist()
        assert (
            read[name].all_dates.astype("datetime64[D]").tolist()
            == np.array(days)[~np.isnan(expected)].tolist()
        )
