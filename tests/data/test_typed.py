"""Tables with typed cells give the numbers and the messages that their text would."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from volsim.core.errors import InputError
from volsim.data import table
from volsim.data.frames import IN_MEMORY, memory_table
from volsim.data.reader import read_history
from volsim.data.source import DataSource


@pytest.fixture
def prices(folder):
    dates = pd.DatetimeIndex(folder.days, name="date")
    return pd.DataFrame({"A": folder.prices[0] / 7, "B": folder.prices[1].astype(int)}, dates)


def read(folder, frame, **settings):
    source = DataSource(path=IN_MEMORY, **settings)
    return read_history([source], folder.path, memory_table(frame)).history


def with_cell(frame, value):
    """Return the table with a value in the tenth row of column A."""
    return frame.assign(A=[*frame.A[:9], value, *frame.A[10:]])


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.Table.from_pandas])
def test_floats_and_integers_are_not_parsed(folder, prices, convert, monkeypatch):
    monkeypatch.delattr(table, "parse_numbers")
    folder.assert_holds(read(folder, convert(prices)), "AB", [prices.A, prices.B])


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: with_cell(frame, np.nan),
        lambda frame: with_cell(frame, "NA"),
        lambda frame: with_cell(frame, np.nan).round().astype("Int64"),
        lambda frame: frame.astype("float32"),
        lambda frame: frame.set_axis(frame.index.as_unit("ns").astype(int)),
        lambda frame: pd.concat({"Close": frame, "Open": frame + 1}, axis=1),
    ],
)
def test_a_pandas_table_gives_the_history_of_its_csv_file(folder, prices, change):
    frame = change(prices)
    assert read(folder, frame).digest() == folder.read(frame.to_csv()).digest()


@pytest.mark.parametrize("value", [np.inf, 0.0, "oops"])
def test_a_bad_cell_is_refused_as_in_the_csv_file(folder, prices, value):
    frame = with_cell(prices, value)
    with pytest.raises(InputError, match="line 11, column A") as refused:
        read(folder, frame)
    assert str(refused.value) == folder.refusal(frame.to_csv()).replace("x.csv", IN_MEMORY)


def test_arrow_nulls_and_marks_of_missing_values_are_skipped(folder, prices):
    integers = pa.array([*prices.B[:20], None, *prices.B[21:]])
    arrow = pa.table({"date": folder.days, "A": with_cell(prices, -999.0).A, "B": integers})
    a, b = read(folder, arrow[3:], missing="-999").series
    assert a.levels.tolist() == np.delete(prices.A, 9)[3:].tolist()
    assert b.levels.tolist() == np.delete(prices.B, 20)[3:].tolist()


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.Table.from_pandas])
@pytest.mark.parametrize("mark", ["-999", "-999.00"])
def test_a_mark_of_a_missing_value_matches_an_equal_number(folder, prices, convert, mark):
    frame, expected = with_cell(prices, -999.0), np.delete(prices.A, 9).tolist()
    assert read(folder, convert(frame), missing=mark).series[0].levels.tolist() == expected
    assert folder.read(frame.to_csv(), missing=mark).series[0].levels.tolist() == expected


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.Table.from_pandas])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_decimal_comma_applies_to_text_alone(folder, prices, convert, dtype):
    text = [str(price).replace(".", ",") for price in folder.prices[1]]
    frame = prices.assign(A=folder.prices[0].astype(dtype), B=text)
    folder.assert_holds(read(folder, convert(frame), decimal=","), "AB")


def test_floats_and_text_with_a_decimal_comma_can_share_a_column(folder, prices):
    frame = with_cell(prices, str(prices.A.iloc[9]).replace(".", ","))
    folder.assert_holds(read(folder, frame, decimal=","), "AB", [prices.A, prices.B])
