import gzip
import io
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from volsim.core import limits


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, lines in members.items():
            archive.writestr(name, "\n".join(lines))
    return buffer.getvalue()


def workbook(**sheets):
    spreadsheet, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = spreadsheet.create_sheet(name)
        for row in rows:
            sheet.append(row)
    spreadsheet.save(buffer)
    return buffer.getvalue()


def arrow_bytes(table, form):
    sink = pa.BufferOutputStream()
    if form == "parquet":
        pq.write_table(table, sink)
    else:
        with getattr(pa.ipc, f"new_{form}")(sink, table.schema) as writer:
            writer.write_table(table)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("form", ["parquet", "file", "stream"])
@pytest.mark.parametrize("date_type", [pa.date32(), pa.timestamp("ns"), pa.string()])
def test_arrow_and_parquet_floats_arrive_to_the_bit(folder, form, date_type):
    prices = [folder.prices[0] / 7, (folder.prices[1] / 1000).round(3)]
    table = pa.table(
        {
            "A": prices[0],
            "0700": prices[1],
            "__index_level_0__": pa.array(folder.days).cast(date_type),
        }
    )
    folder.assert_holds(folder.read(arrow_bytes(table, form), "x.bin"), ["A", "0700"], prices)


def test_a_zoned_timestamp_keeps_its_local_date(folder):
    stamps = pa.array([f"{day}T00:00:00+09:00" for day in folder.days]).cast(
        pa.timestamp("us", "Asia/Tokyo")
    )
    table = pa.table(
        {
            "when": stamps,
            "symbol": pa.array(["N225"] * 60).dictionary_encode(),
            "px": folder.prices[0],
        }
    )
    folder.assert_holds(folder.read(arrow_bytes(table, "parquet")), ["N225"])


def test_a_workbook_is_read_from_its_one_large_sheet(folder):
    prices = [(folder.prices[0] / 1000).round(3), folder.prices[1]]
    rows = [
        ["Prices"],
        [],
        [None, "Date", "A", 7203],
        *([None, *row] for row in zip(folder.days, *prices, strict=True)),
    ]
    folder.assert_holds(
        folder.read(workbook(Notes=[["read me"]], Data=rows), "x.xlsx"), ["A", "7203"], prices
    )
    assert "data.sheet to one of One, Two" in folder.refusal(workbook(One=rows, Two=rows), "x.xlsx")
    folder.assert_holds(folder.read(name="x.xlsx", sheet="Two"), ["A", "7203"], prices)
    assert "did you mean Two?" in folder.refusal(name="x.xlsx", sheet="Twoo")


def test_each_file_in_a_zip_or_a_glob_is_a_ticker(folder):
    members = {
        f"{n}.csv": ["Date,Open,High,Low,Close", *folder.rows(f"{{d}},1,2,1,{{{n.lower()}}}")]
        for n in "AB"
    }
    archive = zipped({**members, "README.txt": ["hello"], "__MACOSX/._A.csv": ["\0"]})
    folder.assert_holds(folder.read(archive, "x.zip"), "AB")
    folder.assert_holds(folder.read(name="x.zip", member="A.csv"), "A")
    for name, lines in members.items():
        folder.write(gzip.compress("\n".join(lines).encode()), f"{name}.gz")
    folder.assert_holds(folder.read(name="*.csv.gz"), "AB")
    folder.assert_holds(folder.read(name="*.csv.gz", columns="close"), "AB")
    folder.assert_holds(folder.read(name="*.csv.gz", columns="B"), "B", folder.prices[1:])
    assert "no file matches" in folder.refusal(name="*.tsv")


def test_a_file_for_each_period_makes_one_series(folder):
    rows = folder.rows("{d},{a}")
    folder.write(["date,DAX", *rows[:35]], "1.csv")
    folder.write(["date,DAX", *rows[34:]], "2.csv")
    folder.assert_holds(folder.read(name="?.csv"), ["DAX"])
    folder.write(["date,DAX", f"{folder.days[0]},1"] * 2, "3.csv")
    assert "1 here and" in folder.refusal(name="?.csv")


def test_a_name_with_brackets_is_a_file_before_it_is_a_pattern(folder):
    folder.assert_holds(folder.read(["date,A", *folder.rows("{d},{a}")], "[x].csv"), "A")


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Индекс Мосбиржи"), ("cp932", "日経平均株価")]
)
def test_a_code_page_is_detected_with_a_warning_and_can_be_set(folder, encoding, name):
    content = "\n".join([f"date;{name}", *folder.rows("{d};{a}")]).encode(encoding)
    assert "data.encoding" in folder.read(content).warnings[0]
    history = folder.read(encoding=encoding)
    folder.assert_holds(history, [name])
    assert not history.warnings


def test_damaged_files_are_refused(folder):
    lines = ["date,A", *folder.rows("{d},{a}")]
    parquet = arrow_bytes(pa.table({"date": folder.days, "A": folder.prices[0]}), "parquet")
    for content in (gzip.compress("\n".join(lines).encode()), zipped({"x.csv": lines}), parquet):
        assert "cut short" in folder.refusal(content[:-20])
    assert "not text" in folder.refusal(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))


def test_sizes_past_the_limits_are_refused(folder, monkeypatch):
    lines = ["date,A,B", *folder.rows("{d},{a},{b}")]
    monkeypatch.setattr(limits, "FILE_BYTES", 1200)
    for content in (lines, gzip.compress("\n".join(lines).encode()), zipped({"x.csv": lines})):
        assert "larger than the limit" in folder.refusal(content)
    monkeypatch.undo()
    for limit, value in {"ROWS": 50, "COLUMNS": 2, "CELLS": 100, "FACTORS": 1}.items():
        with monkeypatch.context() as patched:
            patched.setattr(limits, limit, value)
            assert f"limit of {value} {limit.lower()}" in folder.refusal(lines)
