"""A factor's name and a file's name stay text, wherever a command prints them."""

import csv
import html
import io
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests.support import INDEXES, SAMPLE

FORMULA, MARKUP = "=1+2", "<i>[red]&lt;\x1b[31m\u202e"
SHOWN = r"<i>[red]&lt;\x1b[31m\u202e"
DATA = "<i>[red].csv"
SETTINGS = (
    "model=gbm",
    "dependence={name: ccc, copula: gaussian}",
    "simulation={paths: 100, horizon: 8, seed: 1}",
    "backtest={window: 250, refit_every: 500}",
    "compare={models: [gbm], horizons: [1]}",
)
CONFIG = DATA, *(word for setting in SETTINGS for word in ("--set", setting))


@pytest.fixture
def cli(cli):
    rows = INDEXES.read_text().splitlines()[-500:]
    Path(DATA).write_text("\n".join([f"date,{FORMULA},{MARKUP}", *rows]), encoding="utf-8")
    assert cli("run", *CONFIG).code == 0
    return cli


def printed(outcome):
    assert outcome.code == 0, outcome.err
    assert not {"\x1b", "\u202e"} & set(outcome.out + outcome.err)
    return outcome.out


def test_in_a_page_and_its_charts(cli):
    report = printed(cli("report", "out/paths.parquet", "--format", "html"))
    assert ">&lt;i&gt;[re…" in report  # a label of the correlation map
    others = (
        cli(command, *CONFIG, "--format", "html") for command in ("inspect", "compare", "backtest")
    )
    for page in (report, *map(printed, others)):
        assert "<i>" not in page
        assert html.escape(SHOWN) in page


def test_on_the_terminal(cli):
    for words in (
        *((command, *CONFIG) for command in ("run", "inspect", "compare", "backtest")),
        ("report", "out/paths.parquet"),
        ("forecast", "out/fit.json"),
    ):
        assert "<i>[red]" in printed(cli(*words))
    assert YAML(typ="safe").load(printed(cli("init", DATA)))["data"]["columns"] == [FORMULA, MARKUP]
    printed(cli("calibrate", *CONFIG))
    cli("report", MARKUP).refused(SHOWN)
    assert "\x1b" not in cli("models", MARKUP).err


def test_in_a_spreadsheet(cli):
    Path(f"{FORMULA}.csv").write_bytes((SAMPLE / "nasdaq_ohlc.csv").read_bytes())
    for words in (
        ("report", "out/paths.parquet", "--format", "csv"),
        ("simulate", "out/fit.json", "--format", "csv"),
        ("compare", *CONFIG, "--format", "csv"),
        ("backtest", *CONFIG, "--daily", "-", "-o", "table.txt"),
        ("realized", f"{FORMULA}.csv"),
    ):
        outcome = cli(*words)
        assert outcome.code == 0, outcome.err
        cells = {cell for row in csv.reader(io.StringIO(outcome.out)) for cell in row}
        assert f"'{FORMULA}" in cells, words
        assert not any(cell.startswith("=") for cell in cells)
