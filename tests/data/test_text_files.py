"""Code pages, header rows, other formats that look like text, and text past the limits."""

import gzip
import json
import tracemalloc

import pytest

from tests.data.workbook_writers import archived
from volsim.config.loader import load_job
from volsim.core import limits
from volsim.core.errors import InputError
from volsim.data import formats, text
from volsim.data.encoding import decode
from volsim.data.grid import FileReport


@pytest.mark.parametrize(
    ("code_page", "header"),
    [
        ("gbk", "日期,开盘,最高,最低,收盘"),
        ("gbk", "date,上证指数"),
        ("cp932", "日付,始値,高値,安値,終値"),
        ("cp932", "date,トヨタ"),
        ("cp949", "date,삼성전자"),
        ("big5", "date,加權指數"),
        ("cp1251", "Дата;Цена"),
        ("cp1251", "date;Юг"),
        ("cp1251", "date;Газпром"),
        ("cp1251", "date;ММВБ"),
        ("cp1250", "Data;Zamknięcie"),
        ("cp1250", "Data;Najwyższy;Najniższy"),
        ("cp1250", "Data;Złoto"),
        ("cp1250", "Datum;Závěr"),
        ("cp1252", "Datum;Eröffnung;Größe;Kurs €"),
        ("cp1252", "Date;Société Générale;Clôture;Prix à terme;£ 5;US£"),
        ("cp1252", "Data;Variação;Último;AÇÕES;Nº"),
        ("cp1252", "Dato;Ørsted;Mærsk"),
    ],
)
def test_a_short_header_shows_its_code_page(code_page, header):
    content = f"{header}\n2021-03-01;1\n"
    assert decode(content.encode(code_page), None, FileReport("x", "x")) == content


def test_a_refusal_names_a_code_page_that_is_in_doubt(folder):
    content = "\n".join(["date;Газпром", *folder.rows("{d};{a}")]).encode("cp1251")
    assert "read as cp1251; set data.encoding" in folder.refusal(content, value_column="other")


@pytest.mark.parametrize(
    "content",
    [
        b"a" * 10**6 + b"\n\xe9\xe9\xe9\n",
        b"a" * 99_000 + b"\n\xe9\xe9\xe9\n",
        b"a" + b"\r" * 10**6 + b"b",
    ],
    ids=["long line", "long line in the sample", "carriage returns"],
)
def test_long_runs_are_refused(folder, content):
    assert folder.refusal(content).startswith("x.csv")


def test_a_long_run_of_blank_lines_is_not_a_config(folder):
    folder.write(b"\n" * 10**6, "blank")
    assert not load_job(folder.path / "blank").is_config


@pytest.mark.parametrize(
    ("above", "names"),
    [
        (['As of:,"Dec 31, 2024",', "", "Effective day,A,B"], "AB"),
        (["Date,2024-12-31,2024-12-31", "when,A,B"], "AB"),
        (["Name,Alpha,Beta", "Code,A,B", "CURRENCY,U$,E"], "AB"),
        (["Series,A,B", "Unit:,Percent,Index", "Source,Bank,Exchange"], "AB"),
        (["Futures,on oil,", "Date,Dec 2024,Mar 2025"], ["Dec 2024", "Mar 2025"]),
        (["Currency,USD,EUR"], ["USD", "EUR"]),
    ],
)
def test_rows_that_describe_the_columns_do_not_name_them(folder, above, names):
    folder.assert_holds(folder.read([*above, *folder.rows("{d},{a},{b}")]), names)


def test_a_first_row_with_the_text_of_the_other_rows_is_data(folder):
    history = folder.read(folder.rows("{a};A;USD;1.0000;1.0000"), columns="column 1")
    assert history.series[0].levels.tolist() == folder.prices[0].tolist()


@pytest.mark.parametrize("name", ["x.json", "x.txt"])
@pytest.mark.parametrize("shape", ["by date", "records", "under data", "pairs", "lines"])
def test_json_data_are_named_as_such(folder, name, shape):
    records = [{"date": str(day), "close": 1.5} for day in folder.days]
    content = {
        "by date": json.dumps(
            {"Meta Data": {}, "Series": {r["date"]: r for r in records}}, indent=1
        ),
        "records": json.dumps(records),
        "under data": json.dumps({"data": records}),
        "pairs": json.dumps([list(record.values()) for record in records]),
        "lines": "\n".join(map(json.dumps, records)),
    }[shape]
    folder.write(content, name)
    with pytest.raises(InputError, match="does not read data in JSON"):
        load_job(folder.path / name).read()


def test_a_json_config_with_many_sources_is_a_config(folder):
    folder.write(json.dumps({"data": [{"path": f"{i}.csv"} for i in range(40)]}), "x.json")
    assert len(load_job(folder.path / "x.json").config.data) == 40


def test_a_web_page_is_named_as_such(folder):
    assert "HTML" in folder.refusal("<!DOCTYPE html>\n<html><p>Log in</p></html>", "x.xls")


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: archived({"x.csv": content})])
def test_a_packed_file_is_measured_before_it_is_held(folder, monkeypatch, pack):
    monkeypatch.setattr(formats, "_SMALL_FILE", 500)
    monkeypatch.setattr(text, "_BLOCK", 2000)
    lines = "\n".join(["date,A", *folder.rows('{d},"{a:,}"')])
    monkeypatch.setattr(limits, "CELLS", 2 * 61)
    folder.assert_holds(folder.read(pack(lines.encode("utf-16"))), "A")

    monkeypatch.setattr(limits, "CELLS", 10**6)
    content = (b"1," * 99 + b"1\n") * 10_001
    folder.write(pack(content))
    tracemalloc.start()
    try:
        assert "limit of 1,000,000 cells" in folder.refusal()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10 * 2**20  # the cells would take 16 bytes each
