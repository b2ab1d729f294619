"""Positions as people write them."""

import datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support import ROOT
from volsim.config.durations import Clock
from volsim.config.loader import load_job
from volsim.config.overrides import overridden
from volsim.config.positions_file import replaced_from
from volsim.core.errors import InputError

SHARE = {"factor": "SP500", "quantity": 1500, "labels": {"Region": "NA"}}
BOND = {
    "type": "bond",
    "factor": "UST",
    "quantity": -2e6,
    "maturity": "2030-11-15",
    "coupon": 3.125,
}
PUT = {
    "type": "put",
    "factor": "SP500",
    "quantity": 10.5,
    "maturity": "3M",
    "strike": 2400,
    "volatility": 0.22,
}
HEADINGS = ["Type", "Ticker", "Qty", "Maturity Date", "Coupon", "Strike", "Implied vol", "Region"]


def read(path):
    return [
        row.model_dump(exclude={"source"}, exclude_defaults=True)
        for row in replaced_from(None, path).rows
    ]


def written(folder, text, name="p.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{','.join(HEADINGS)}\n,SP500,1500,,,,,NA\nbond,UST,-2e6,2030-11-15,3.125,,,\nput,SP500,10.5,3M,,2400,0.22,", "utf-8"),
        (f'Positions, 31 Dec\r\n\r\n{",".join(HEADINGS)}\r\n, SP500 ,"1,500",n/a,-,,,NA\r\n,,,\r\nBond,UST,"(2,000,000)",11/15/2030,3.125%\r\nPUT,SP500,10.5,3 m,,"$2,400.00",22%', "utf-8-sig"),
        (f"{';'.join(HEADINGS)}\n;SP500;1.500;;;;;NA\nbond;UST;-2.000.000;15.11.2030;3,125;;;\nput;SP500;10,5;3M;;2.400;22 %;", "cp1252"),
        ("type\tfactor\tquantity\tmaturity\tcoupon (%)\tstrike\tvol (%)\tRegion\n\tSP500\t1500\t\t\t\t\tNA\nbond\tUST\t-2000000\t15-Nov-30\t3.125\nput\tSP500\t10.5\t3M\t\t2400\t22", "utf-16"),
    ],
)  # fmt: skip
def test_text_in_any_dialect(tmp_path, text, encoding):
    assert read(written(tmp_path, text, encoding=encoding)) == [SHARE, BOND, PUT]


def test_a_space_after_each_comma(tmp_path):
    original = ROOT / "configs" / "two_desks.csv"
    assert read(written(tmp_path, original.read_text().replace(",", ", "))) == read(original)


def test_a_workbook_with_a_title_dates_and_percent_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Positions"],
        [],
        HEADINGS,
        [None, "SP500", 1500, None, None, None, None, "NA"],
        ["bond", "UST", -2e6, datetime.date(2030, 11, 15), 0.03125],
        ["put", "SP500", "10.5", "3M", None, 2400, 0.22],
    ):
        book.active.append(row)
    book.active["E5"].number_format = book.active["G6"].number_format = "0.0%"
    book.create_sheet("Empty")
    book.save(path := tmp_path / "p.xlsx")
    assert read(path) == [SHARE, BOND, PUT]
    assert replaced_from(None, path).rows[1].source.endswith("p.xlsx, row 5")

    for _ in range(40):
        book.active.append([None, "SP500", 1])
    book["Empty"].append(["NASDAQ", 5])
    book.save(path)
    with pytest.raises(InputError, match="shows the sheets Sheet, Empty"):
        read(path)


def test_parquet_with_typed_columns_and_nulls(tmp_path):
    bond = BOND | {"maturity": datetime.datetime(2030, 11, 15), "Region": None}
    table = pa.Table.from_pylist([bond, {"factor": "SP500", "quantity": 1500, "Region": "NA"}])
    pq.write_table(table, tmp_path / "p.parquet")
    assert read(tmp_path / "p.parquet") == [BOND, SHARE]


MONEY, UNITS = {"type": "exposure", "value": 1500}, {"quantity": 1500}


@pytest.mark.parametrize(
    ("name", "text", "meaning"),
    [
        ("p.csv", "SP500,1500", MONEY),
        ("p.txt", "My book\nSP500,1500", MONEY),
        ("p.csv", "factor,position\nSP500,1500", MONEY),
        ("p.csv", "name,notional\nSP500,1500", MONEY),
        ("p.csv", "My book,\nticker,market value\nSP500,1500", MONEY),
        ("p.yaml", "SP500: 1500", MONEY),
        ("p.conf", "positions: {SP500: 1500}", MONEY),
        ("p.yaml", "as_of: 2018-12-31\npositions: {SP500: 1500}", MONEY),
        ("p", "model: gjr\nportfolio: {positions: {SP500: 1500}}", MONEY),
        ("p.csv", "ticker,quantity\nSP500,1500", UNITS),
        ("p.csv", "Name,Number of shares\nSP500,1500", UNITS),
        ("p.csv", "quantity,ticker\n1500,SP500", UNITS),
        ("p.yaml", "holdings: [{factor: SP500, quantity: 1500}]", UNITS),
        ("p.csv", "ticker,weight\nSP500,0.6", {"type": "exposure", "weight": 0.6}),
        ("p.csv", "ticker,Weight (%)\nSP500,60", {"type": "exposure", "weight": 0.6}),
        ("p.csv", "SP500,60%", {"type": "exposure", "weight": 0.6}),
    ],
)
def test_a_name_and_a_number_are_money_unless_the_heading_says_otherwise(
    tmp_path, name, text, meaning
):
    assert read(written(tmp_path, text, name)) == [{"factor": "SP500", **meaning}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "p.csv"),
        ("factor,quantity,desk", "holds no positions"),
        ("a,b,c\n1,2,3", "no header was found"),
        ("SP500,\nNASDAQ,5", "line 1: give exactly one"),
        ("ticker,contracts\nSP500,5", "line 1: contracts are not units"),
        ("factor,quantity,value\nSP500,1,2", "line 2: give exactly one"),
        ("factor,quantity,desk\nSP500,1,a\nSP500,lots,a", "line 3, column quantity: 'lots' is not a number"),
        ("factor,quantity,desk\nSP500,5%,a", "line 2, column quantity: 5% is a percentage"),
        ("factor;quantity;strike\nA;1,5;2.5\nB;1,500;1", "line 3, column quantity: 1,500 may have"),
        ("ticker,quantity\nSP500,20\nNASDAQ,1,500", "line 3: it has more cells than the header"),
        ("factor,qty,units\nSP500,1,1", "line 1: two columns give the quantity"),
        ("factor,quantity,Buy/Sell\nSP500,1,Sell", "line 1: Buy/Sell would not be applied"),
        ("factor,value ('000),desk\nSP500,1,a", "line 1: value .* would not be scaled"),
        ("factor,value,Currency (ISO)\nSP500,1,USD", "line 1: .* would not be read; head it currency"),
        ("factor,notional,desk\nSP500,1e6,a", "line 2: the notional of the type asset"),
        ("factor,value,maturity\nA,1,01/02/2030", "line 2, column maturity"),
        ("factor,value,maturity\nA,1,2030-11", "line 2, column maturity: 2030-11 names no day"),
        ("factor,value,maturity\nA,1,soon", "line 2, column maturity: should be a date or a tenor"),
        ("factor,value,strike\nA,1,-5", "line 2, column strike"),
    ],
)  # fmt: skip
def test_what_might_be_misread_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, text))


def test_a_misspelt_key_beside_the_positions_is_refused(tmp_path):
    with pytest.raises(InputError, match="did you mean currency"):
        read(written(tmp_path, "curency: USD\npositions: {SP500: 1500}", "p.yaml"))


def test_new_holdings_leave_the_rows_of_the_file_in_a_fits_config():
    job = load_job(ROOT / "configs/two_desks.yaml")
    history = job.read()
    config, cash = job.config_for(history), {"portfolio.holdings": [{"type": "cash", "value": 5}]}
    changed = overridden(config, history.factors, Clock.of_history(history), ["portfolio"], cash)
    assert changed.portfolio.holdings[0].value == 5
    assert changed.portfolio.holdings[1:] == config.portfolio.holdings
