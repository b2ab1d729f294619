import json

import duckdb
import numpy as np
import pytest

from tests.support import FIXTURES, INDEXES, ROOT, SAMPLE, process

SMALL = "--paths", 500, "--horizon", 10


@pytest.mark.thorough
@pytest.mark.parametrize("example", sorted(path.stem for path in (ROOT / "configs").glob("*.yaml")))
def test_an_example_runs_where_it_was_copied(cli, tmp_path, example):
    assert f"volsim run demo/{example}.yaml" in cli("init", "--example", example, "demo").err
    assert "../" not in (tmp_path / "demo" / f"{example}.yaml").read_text()
    assert cli("calibrate", f"demo/{example}.yaml").json["converged"]


def test_an_edited_example_is_not_overwritten(cli, tmp_path):
    (tmp_path / "us_indexes.yaml").write_text("mine")
    cli("init", "--example", "us_indexes").refused("exists")
    cli("init", "--example", "us_indices").refused("did you mean us_indexes?")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("data", [INDEXES, SAMPLE / "nasdaq_ohlc.csv"])
@pytest.mark.thorough
def test_the_written_config_fits_what_the_data_file_does_even_with_its_guesses_settled(
    cli, tmp_path, data
):
    (tmp_path / "in").mkdir()
    (tmp_path / "prices.csv").write_bytes(data.read_bytes())
    cli("init", "prices.csv", "-o", "in/c.yaml")
    text = (tmp_path / "in" / "c.yaml").read_text()
    assert "5,030 changes, 1999-01-04 to 2018-12-31" in text
    (tmp_path / "in" / "settled.yaml").write_text(
        text.replace("\n  # Worked", "\n# Worked").replace("\n  # ", "\n  ")
    )
    for config in ("in/c.yaml", "in/settled.yaml"):
        assert (
            cli("calibrate", config).json["factors"]
            == cli("calibrate", "prices.csv", "--set", "model=component").json["factors"]
        )
    cli("init", "prices.csv", "-o", "in/c.yaml").refused("exists")


def test_what_cannot_be_prices_gets_a_guess_and_a_warning(cli):
    outcome = cli("init", FIXTURES / "dem_gbp_returns.csv")
    assert "kind: simple_returns" in outcome.out
    assert "percent: true" in outcome.out
    assert "data.kind is a guess" in outcome.err


def test_awkward_names_stay_text_all_the_way(cli, tmp_path):
    names = ["0700", "NO", "^GSPC", "[x]", "[/bold]", "path", "Step", "date", "path_"]
    prices = 100 * np.exp(
        np.random.default_rng(0).normal(0, 0.01, (200, len(names))).cumsum(axis=0)
    )
    days = np.busday_offset("2020-01-01", np.arange(200))
    rows = [",".join(map(str, [day, *row])) for day, row in zip(days, prices, strict=True)]
    (tmp_path / "p.csv").write_text("\n".join([",".join(["day", *names]), *rows]))
    cli("init", "p.csv", "-o", "c.yaml", "--set", "model=gbm")
    outcome = cli("run", "c.yaml", *SMALL, "--set", "portfolio.positions={0700: 1, NO: 2, path: 3}")
    assert all(f"  {name} " in outcome.out for name in names)
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert list(report["factors"]) == names
    table = duckdb.sql("select * from 'out/paths.parquet'")
    assert table.columns[:2] + table.columns[-4:] == [
        "path",
        "step",
        "path__",
        "Step_",
        "date_",
        "path_",
    ]


@pytest.mark.thorough
def test_standard_input_may_hold_the_data_or_the_config(cli):
    expected = cli("calibrate", INDEXES).json["factors"]
    for content in (INDEXES.read_bytes(), f"# a config\ndata:\n  path: {INDEXES}".encode()):
        assert json.loads(process("calibrate", "-", input=content).stdout)["factors"] == expected


def test_init_leaves_out_a_pegged_or_empty_series_and_says_so(cli, tmp_path):
    header, *rows = (SAMPLE / "us_indexes.csv").read_text().splitlines()[:200]
    lines = [f"{header},PEG,NEW", *(f"{row},1.9558," for row in rows[:-1]), f"{rows[-1]},1.9558,7"]
    (tmp_path / "rates.csv").write_text("\n".join(lines))
    outcome = cli("init", "rates.csv", "-o", "config.yaml")
    assert outcome.err.count("it is left out") == 2
    assert list(cli("calibrate", "config.yaml", "--set", "model=gbm").json["factors"]) == [
        "SP500",
        "NASDAQ",
    ]
    cli("calibrate", "rates.csv").refused("PEG", "constant")


@pytest.mark.parametrize(
    ("data", "more", "horizon"),
    [
        ("us_indexes", [], 250),
        ("us_rates_monthly", [], '"1y"'),
        ("us_rates_monthly", ["--set=simulation.horizon=7"], 7),
    ],
)
def test_the_horizon_is_about_a_year_unless_it_is_stated(cli, data, more, horizon):
    assert f"horizon: {horizon} " in cli("init", SAMPLE / f"{data}.csv", *more).out
