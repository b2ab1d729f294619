import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import volsim
from tests.support import FIXTURES, INDEXES, SAMPLE, fitted
from volsim.render.charts.axes import Axis
from volsim.render.charts.svg import Plot, heat_map

PORTFOLIO = "portfolio.positions={SP500: 600000, NASDAQ: -400000}"
SMALL = (
    "--set",
    "simulation={paths: 200, horizon: 12, seed: 3}",
    "--set",
    "model=gbm",
    "--set",
    "data.columns=SP500",
)


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.texts = []
        self.feed(html)
        self.text = "\n".join(self.texts)
        self.reasons = {text for text in self.texts if text.startswith("Not drawn")}
        assert not re.search(r"\b(nan|inf|None)\b(?!:)", html)

    def handle_data(self, data):
        self.texts.append(data)


def page_of(folder, fit, *overrides, paths=200, horizon=12):
    scenarios, page = folder / "p.parquet", folder / "p.html"
    volsim.simulate(fit, scenarios, paths=paths, horizon=horizon, seed=1, overrides=overrides)
    return volsim.report(scenarios, html=page), Parsed(page.read_text())


def test_the_page_leads_with_the_report_s_own_figures_and_draws_every_chart(tmp_path):
    report, page = page_of(tmp_path, fitted("model=component"), PORTFOLIO)
    assert report == volsim.report(tmp_path / "p.parquet")
    figures = {f.level: f for f in report.portfolio.risk if f.horizon == 10}
    for measure, value in (("99% VaR", figures[0.99].var), ("97.5% ES", figures[0.975].es)):
        tile = page.texts.index(f"Portfolio {measure}, 10 days")
        assert page.texts[tile + 1] == f"{value:,.0f}"
        assert tile < page.texts.index("Contents")
    assert {f"VaR {figures[0.99].var:,.0f}", f"ES {figures[0.99].es:,.0f}"} <= set(page.texts)
    assert report.data_sha256 in page.texts
    assert not page.reasons


@pytest.mark.parametrize(
    ("overrides", "size", "reason"),
    [
        (["simulation.steps=[1, 12]"], {}, "left some out"),
        (
            ["simulation.steps=[5]", "simulation.output=changes", PORTFOLIO],
            {},
            "left some out",
        ),
        (["risk.horizons=[99]", PORTFOLIO], {}, "the paths end at step 12"),
        ([PORTFOLIO], {"paths": 1}, "needs at least 100 paths"),
    ],
)
def test_a_chart_that_cannot_be_drawn_says_why(tmp_path, overrides, size, reason):
    _, page = page_of(tmp_path, fitted(), *overrides, **size)
    assert any(reason in text for text in page.reasons)


@pytest.mark.parametrize(
    ("horizon", "remark"), [(1, "a horizon of at least 4"), (10, "gives 2 lags"), (20, None)]
)
def test_an_acf_is_charted_only_with_enough_lags(tmp_path, horizon, remark):
    _, page = page_of(tmp_path, fitted(), horizon=horizon)
    assert ("ACF of changes" in page.texts) == (remark is None)
    assert remark is None or remark in page.text


@pytest.mark.parametrize(("horizon", "unit"), [(10, "days"), (2520, "years")])
def test_a_long_fan_of_prices_has_a_log_scale(tmp_path, horizon, unit):
    _, page = page_of(tmp_path, fitted("model=gbm"), horizon=horizon)
    fans = page.text.partition("latest history is continued")[2].partition("Factor risk")[0]
    assert f"{unit} from 2018-12-31" in fans
    assert ("log scale" in fans) == (unit == "years")


def test_a_heat_map_of_twenty_has_its_numbers_and_a_colour_bar():
    matrix = np.arange(400).reshape(20, 20) / 1000 - 0.2
    texts = Parsed(heat_map([f"NAME_OF_STOCK_{i}" for i in range(20)], matrix, 1, limit=0.2)).texts
    assert texts[:3] == ["-0.2", "0", "0.2"]
    assert texts[-400:] == [f"{value:z.2f}" for value in matrix.ravel()]


def test_every_link_of_a_page_leads_somewhere(tmp_path):
    warnings = [f"the file: it is {word}" for word in ("old", "odd", "long", "late", "wide")]
    page_of(tmp_path, fitted().model_copy(update={"warnings": warnings}))
    page = (tmp_path / "p.html").read_text()
    assert set(re.findall('href="#(.*?)"', page)) == set(re.findall(' id="(.*?)"', page))
    assert warnings[-1] not in page.partition("<nav>")[0]
    assert warnings[-1] in page.partition('id="warnings"')[2]


def test_files_of_the_first_release_lack_only_the_qq_plot(tmp_path):
    volsim.report(FIXTURES / "scenarios_v1.parquet", html=tmp_path / "old.html")
    pages = (
        Parsed((tmp_path / "old.html").read_text()),
        page_of(tmp_path, FIXTURES / "fit_v1.json")[1],
    )
    for page in pages:
        assert page.reasons == {
            "Not drawn: this fit keeps no quantiles of history; calibrate again."
        }


def test_undated_data_levels_and_a_joint_model_have_every_chart(tmp_path):
    undated = tmp_path / "undated.csv"
    undated.write_text("x\n" + "\n".join(map(str, 100 + np.random.default_rng(0).normal(size=300))))
    rates = SAMPLE / "us_rates_monthly.csv"
    for fit, start, phrase in (
        (fitted("model=gbm", data=undated), "last", "the data have no dates"),
        (fitted("model=vasicek", data=rates), "stationary", "GS10 rise"),
        (fitted("model=go_garch", "data.start=2016-01-01"), "last", "go_garch"),
    ):
        _, page = page_of(tmp_path, fit, f"simulation.start={start}", "simulation.output=changes")
        assert phrase in page.text
        assert not page.reasons - {"Not drawn: no autocorrelation is positive."}


@pytest.mark.thorough
def test_a_hundred_factors_fit_in_three_megabytes_and_the_largest_risk_comes_first(tmp_path):
    names, data = [f"F{i:02}" for i in range(100)], tmp_path / "wide.csv"
    prices = np.exp(np.random.default_rng(0).normal(0, 0.01, (500, 100)).cumsum(axis=0))
    np.savetxt(data, prices, "%.5f", ",", header=",".join(names), comments="")
    fit = fitted("model=gbm", "dependence={name: ccc, copula: gaussian}", data=data)
    _, page = page_of(
        tmp_path, fit, "portfolio.positions={F00: 1, F77: 1000}", paths=50, horizon=40
    )
    assert (tmp_path / "p.html").stat().st_size < 3e6
    assert next(text for text in page.texts if text in names) == "F77"
    assert set(names) <= set(page.texts)


def test_run_writes_the_same_page_as_report_and_never_leaves_a_stale_one(cli):
    assert cli("run", INDEXES, *SMALL).code == 0
    written = Path("out/report.html").read_text()
    assert cli("report", "out/paths.parquet", "--format", "html").out == written
    limit = "risk.limits=[{factor: SP500, level: 0.95, horizon: %d, var: 0.001}]"
    assert cli("run", INDEXES, *SMALL, "--no-html", "--set", limit % 99).code == 2
    assert Path("out/report.html").read_text() == written
    breached = cli("report", "out/paths.parquet", "--format", "html", "--set", limit % 1)
    assert (breached.code, breached.out.count("Limit breached")) == (4, 1)
    assert cli("run", INDEXES, *SMALL, "--no-html").code == 0
    assert not Path("out/report.html").exists()


def test_a_page_that_cannot_be_written_keeps_the_other_files_back(cli):
    Path("out/report.html").mkdir(parents=True)
    cli("run", INDEXES, *SMALL).refused("report.html is a folder")
    assert [path.name for path in Path("out").iterdir()] == ["report.html"]


def test_a_page_is_refused_in_place_of_its_input_or_without_paths(tmp_path):
    report, _ = page_of(tmp_path, fitted())
    with pytest.raises(volsim.InputError, match="overwrite"):
        volsim.report(tmp_path / "p.parquet", html=tmp_path / "p.parquet")
    with pytest.raises(volsim.InputError, match="html=FILE"):
        volsim.to_html(report)


def test_factors_with_the_same_warning_share_a_line(tmp_path):
    warnings = ["SP500: it is odd", "the file: it is old", "NASDAQ: it is odd"]
    _, page = page_of(tmp_path, fitted().model_copy(update={"warnings": warnings}))
    assert {"SP500, NASDAQ: it is odd", "the file: it is old"} <= set(page.texts)


@pytest.mark.parametrize("damage", [{"levels": [1.0]}, {"dates": ["soon"] * 400}])
def test_a_fit_with_a_damaged_chart_is_refused(tmp_path, damage):
    fit = json.loads((FIXTURES / "fit_v1.json").read_text())
    fit["history"]["factors"]["SP500"]["chart"] |= damage
    (tmp_path / "fit.json").write_text(json.dumps(fit))
    with pytest.raises(volsim.InputError, match=r"SP500\.chart"):
        volsim.read_fit(tmp_path / "fit.json")


def test_a_backtest_marks_each_exception():
    result = volsim.backtest(INDEXES, overrides=["model=gbm", "backtest.refit_every=5000"])
    marks = re.findall(r'class="dots exception" d="([^"]*)"', volsim.to_html(result))
    expected = [tested.levels[-1].exceptions for tested in result.report.factors.values()]
    assert sorted(outline.count("M") for outline in marks) == sorted(expected)


def test_a_thinned_line_keeps_its_spikes():
    values = np.zeros(100_000)
    values[[777, 50_001]] = 1, -1
    plot = Plot(Axis(0, len(values)), Axis(-1, 1), 1)
    plot.line(np.arange(len(values)), values, "history")
    heights = re.search(r'line history" d="M([^"]*)', plot.svg())[1].split()[1::2]
    assert len(heights) < 2000
    assert len(set(heights)) == 3


@pytest.mark.parametrize(
    ("axis", "ticks"),
    [
        (Axis(-0.011, 0.011, "percent"), {-0.01: "-1%", 0: "0", 0.01: "1%"}),
        (Axis(0, 1.2e6), {0: "0", 5e5: "0.5m", 1e6: "1.0m"}),
        (Axis(1, 100, "log"), {1: "1", 10: "10", 100: "100"}),
        (Axis(300, 800, "date"), {365: "1971", 730: "1972"}),
    ],
)
def test_a_tick_says_where_it_stands(axis, ticks):
    assert axis.ticks(2 if axis.scale == "date" else 3) == ticks
