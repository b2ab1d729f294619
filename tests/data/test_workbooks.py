"""A workbook of any format gives what the same table gives as text."""

import datetime
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from python_calamine import CalamineWorkbook

from tests.data.workbook_writers import (
    Formula,
    Page,
    Percent,
    archived,
    ods,
    saved,
    serial,
    xls,
    xlsb,
    xlsx,
)
from volsim.data.formats import grids
from volsim.data.grid import ALL_ROWS
from volsim.data.source import DataSource
from volsim.data.workbooks.styles import NumberKind, number_kind

each_format = pytest.mark.parametrize("write", [xlsx, xls, xlsb, ods])


def table(folder, values=None, days=None):
    values = folder.prices[0].tolist() if values is None else values
    return [["date", "A"], *map(list, zip(days or folder.days, values, strict=True))]


def cells_of(content):
    grid, _ = next(grids("x", content, DataSource(path="x")))
    return grid.text(ALL_ROWS).tolist()


def edited(content, old, new):
    """Return an xlsx file with a change in the XML of its parts."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    return archived({name: part.replace(old, new) for name, part in parts.items()})


@each_format
@pytest.mark.parametrize("mac", [False, True])
def test_dates_and_numbers_agree_with_another_reader(folder, write, mac):
    values = [*folder.prices[0][:30].tolist(), *(folder.prices[0][30:] / 8).tolist()]
    content = write(Page("Prices", table(folder, values)), mac=mac)
    other = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name("Prices")
    assert other.to_python() == table(folder, values)
    folder.assert_holds(folder.read(content), "A", [values])


@each_format
@pytest.mark.parametrize("kind", ["levels", "simple_returns"])
@pytest.mark.parametrize("decimal", [None, ","])
def test_a_percent_cell_is_the_number_that_it_shows(folder, write, kind, decimal):
    shown = [f"{price / 300:.3f}" for price in folder.prices[0]]
    stored = [Percent(float(f"{text}e-2")) for text in shown]
    lines = ["date,A", *(f"{day},{text}%" for day, text in zip(folder.days, shown, strict=True))]
    from_sheet = folder.read(
        write(Page("Rates", table(folder, stored))), kind=kind, decimal=decimal
    )
    assert from_sheet.digest() == folder.read(lines, kind=kind).digest()


def test_percent_cells_are_no_prices_and_do_not_mix_with_plain_numbers(folder):
    stored = [Percent(price / 30_000) for price in folder.prices[0].tolist()]
    assert "percent sign" in folder.refusal(xlsx(Page("Rates", table(folder, stored))))
    stored[9] = 5.15
    refusal = folder.refusal(xlsx(Page("Rates", table(folder, stored))), kind="levels")
    assert "row 11, column A: 5.15 is not in %" in refusal


def test_a_realized_variance_in_percent_cells_keeps_its_stored_value(folder):
    variances = (folder.prices[1] / 1e7).round(8)
    rows = [
        [*row, Percent(x)] for row, x in zip(table(folder)[1:], variances.tolist(), strict=True)
    ]
    history = folder.read(xlsx(Page("S", [["date", "A", "rv"], *rows])), realized={"A": "rv"})
    np.testing.assert_allclose(history.series[0].measures["rv"], variances[1:], rtol=1e-15)


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        ("0.00%;[Red]-0.00%", NumberKind.PERCENT),
        ('0.00"%"', NumberKind.PLAIN),
        (r"0.00\%", NumberKind.PLAIN),
        ("0.00_%", NumberKind.PLAIN),
        ("General", NumberKind.PLAIN),
        ("0.00E+00", NumberKind.PLAIN),
        ('[$USD-409] #,##0.00" days";[Red]-0', NumberKind.PLAIN),
        ("[$-409]d-mmm-yy;@", NumberKind.DATE),
        ('yyyy"年"m"月"d"日"', NumberKind.DATE),
        ("[h]:mm:ss", NumberKind.DURATION),
    ],
)
def test_number_formats(code, kind):
    assert number_kind(code) is kind


@each_format
@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!"])
def test_an_error_value_is_refused_and_not_available_is_missing(folder, write, error):
    prices = folder.prices[0].tolist()
    content = write(
        Page("Prices", table(folder, [*prices[:9], "#N/A", *prices[10:58], error, error]))
    )
    assert f"row 60, column A: '{error}' is not a number" in folder.refusal(content)
    assert folder.read(missing=error).series[0].levels.tolist() == prices[:9] + prices[10:58]


@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_formula_with_no_stored_value_is_refused(folder, write):
    content = write(
        Page("Prices", table(folder, [*folder.prices[0][:59].tolist(), Formula("B60*2")]))
    )
    assert "row 61, column A: '=B60*2' is a formula with no stored value" in folder.refusal(content)


def test_an_xls_formula_with_no_stored_value_is_warned_of(folder):
    content = xls(
        Page("Prices", table(folder, [*folder.prices[0][:59].tolist(), Formula("B60*2")]))
    )
    assert "formulas with no stored value, 1 in all" in folder.read(content).warnings[0]


def test_what_a_formula_stores_is_read_unless_it_is_a_placeholder(folder):
    prices = folder.prices[0].tolist()
    content = xlsx(Page("Prices", table(folder, [*prices[:59], Formula("X")])))

    def storing(attributes, value):
        cell = f'<c r="B61"{attributes}><f>X</f><v>{value}</v></c>'
        return edited(content, b'<c r="B61"><f>X</f><v /></c>', cell.encode())

    folder.assert_holds(folder.read(storing("", prices[59])), "A")
    assert folder.read(storing(' t="str"', "")).series[0].levels.tolist() == prices[:59]
    assert "no stored value" in folder.refusal(storing("", 0), kind="levels")
    calculated = edited(storing("", 0), b'fullCalcOnLoad="1"', b"")
    assert folder.read(calculated, kind="levels").series[0].levels[-1] == 0


@each_format
def test_a_hidden_sheet_is_read_only_on_request(folder, write):
    old = Page("Old", table(folder, folder.prices[1].tolist()), hidden=True)
    history = folder.read(write(Page("Prices", table(folder)), old))
    folder.assert_holds(history, "A")
    assert "not what is hidden: Old" in history.warnings[0]
    folder.assert_holds(folder.read(sheet="Old"), "A", folder.prices[1:])
    assert "set data.sheet to Old" in folder.refusal(write(Page("Cover", [["Hello"]]), old))


@pytest.mark.parametrize(
    ("write", "corner"),
    [
        (xlsx, (2**20 - 1, 2**14 - 1)),
        (xlsb, (2**20 - 1, 2**14 - 1)),
        (ods, (2**20 - 1, 2**14 - 1)),
        (xls, (5000, 255)),
    ],
)
def test_a_cell_far_from_the_table_takes_no_memory(folder, write, corner):
    pages = (
        Page("Prices", table(folder), extra={corner: "x"}),
        Page("Notes", [["n"]], extra={corner: 1}),
    )
    folder.write(write(*pages))
    tracemalloc.start()
    try:
        history = folder.read()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    folder.assert_holds(history, "A")
    assert f"skipped row {corner[0] + 1}," in history.warnings[0]
    assert peak < 10**7


def test_scattered_or_endlessly_repeated_cells_are_refused(folder):
    diagonal = Page("S", [], extra={(i, i): 1 for i in range(2500)})
    assert "too scattered" in folder.refusal(xlsb(diagonal))
    repeated = edited(
        ods(Page("S", [[1]])),
        b"<table:table-row>",
        b'<table:table-row table:number-rows-repeated="999999999">',
    )
    assert "limit" in folder.refusal(repeated)


@each_format
@pytest.mark.parametrize("mac", [False, True])
def test_unformatted_serial_dates_follow_the_workbooks_epoch(folder, write, mac):
    serials = [serial(day, mac) for day in folder.days]
    folder.assert_holds(folder.read(write(Page("S", table(folder, days=serials)), mac=mac)), "A")


def test_times_early_dates_and_booleans_are_written_as_text():
    values = [
        datetime.datetime(2021, 3, 1, 9, 30, 15, 250_000),
        datetime.datetime(2021, 3, 1, 16),
        datetime.time(9, 30),
        datetime.date(1900, 1, 31),
        datetime.timedelta(hours=10, minutes=5),
        True,
    ]
    assert cells_of(xlsx(Page("S", [values]))) == [
        [
            "2021-03-01T09:30:15.250",
            "2021-03-01T16:00:00",
            "09:30:00",
            "1900-01-31",
            "10:05:00",
            "True",
        ]
    ]


def test_an_empty_formatted_cell_and_a_chart_sheet_are_ignored():
    workbook = openpyxl.Workbook()
    workbook.active.append(["a", 1])
    workbook.active["XFD1048576"].number_format = "0%"
    workbook.create_chartsheet("Chart").add_chart(openpyxl.chart.BarChart())
    assert cells_of(saved(workbook)) == [["a", "1"]]


@each_format
def test_a_workbook_that_is_cut_short_is_refused(folder, write):
    content = write(Page("Prices", table(folder)))
    for length in (100, len(content) // 2):
        assert "cut short" in folder.refusal(content[:length])
