"""Full revaluation against a loop over QuantLib, and a linear portfolio against the first release.

Both compare processor time on one thread, which other work on the machine disturbs least.
"""

import csv
import datetime
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import QuantLib as ql

import volsim
from benchmarks.harness import (
    ROOT,
    SAMPLE,
    VOLSIM,
    Row,
    duration,
    peak_megabytes,
    released_source,
    volsim_from,
    without_release,
)

_EACH, _PATHS, _SAMPLED_PATHS, _HORIZONS = 1_000, 100_000, 20, [1, 10]
_TODAY = datetime.date(2025, 12, 31)
_MONTHS = {"UST_3M": 3, "UST_1Y": 12, "UST_2Y": 24, "UST_5Y": 60, "UST_10Y": 120, "UST_30Y": 360}


def _positions() -> list[dict[str, object]]:
    """Return options of up to three years and bonds of up to thirty, maturing on any day."""
    rng, rows = np.random.default_rng(0), []
    for number in range(2 * _EACH):
        is_option = number < _EACH
        days = int(rng.integers(30, 1095) if is_option else rng.integers(365, 10950))
        row = {
            "id": f"T{number}",
            "desk": f"desk {number % 5}",
            "quantity": int(rng.integers(-50, 100)) * (1 if is_option else 10_000),
            "maturity": _TODAY + datetime.timedelta(days),
        }
        if is_option:
            row |= {"type": ("call", "put")[number % 2], "factor": "SP500", "volatility": 0.2}
            row["strike"] = int(rng.integers(1800, 3200))
        else:
            row |= {"type": "bond", "factor": "UST", "coupon": int(rng.integers(8, 48)) / 8}
        rows.append(row)
    return rows


def _scenarios(folder: Path, rows: list[dict[str, object]], paths: int) -> Path:
    """Simulate an index and a curve, taking the sample's months for days since only the work matters."""
    with (folder / "positions.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0] | rows[-1]))
        writer.writeheader()
        writer.writerows(rows)
    yields = np.genfromtxt(SAMPLE / "us_treasury_monthly.csv", delimiter=",", names=True)[-400:]
    prices = np.loadtxt(SAMPLE / "us_indexes.csv", delimiter=",", skiprows=1, usecols=1)[-400:]
    dates = np.busday_offset(_TODAY, np.arange(-399, 1))
    columns = {"date": dates, "SP500": prices} | {name: yields[name] for name in _MONTHS}
    pq.write_table(pa.table(columns), folder / "market.parquet")
    config = {
        "data": {"path": folder / "market.parquet"},
        "dependence": "ccc",
        "curves": {"UST": {"tenors": [*_MONTHS]}},
        "portfolio": {"file": folder / "positions.csv"},
        "risk": {"horizons": _HORIZONS},
    }
    fit = volsim.calibrate(config)
    volsim.simulate(fit, folder / "paths.parquet", paths=paths, horizon=_HORIZONS[-1], seed=1)
    return folder / "paths.parquet"


def _quantlib_seconds(rows: list[dict[str, object]], scenarios: Path) -> float:
    """Return the time to revalue every position once, as the mean over a sample of the scenarios.

    The instruments are built beforehand, and the yields are taken for zero rates, which spares
    QuantLib the bootstrap.
    """
    today, days = ql.Date.from_date(_TODAY), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    spot, curve = ql.SimpleQuote(1.0), ql.RelinkableYieldTermStructureHandle()
    volatility = ql.BlackConstantVol(0, ql.NullCalendar(), 0.2, days)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(spot), curve, ql.BlackVolTermStructureHandle(volatility)
    )
    instruments = []
    for row in rows:
        maturity = ql.Date.from_date(row["maturity"])
        if row["type"] == "bond":
            schedule = ql.MakeSchedule(today - 200, maturity, ql.Period("6M"), backwards=True)
            instrument = ql.FixedRateBond(0, 1.0, schedule, [row["coupon"] / 100], days)
            instrument.setPricingEngine(ql.DiscountingBondEngine(curve))
        else:
            side = ql.Option.Call if row["type"] == "call" else ql.Option.Put
            payoff = ql.PlainVanillaPayoff(side, row["strike"])
            instrument = ql.VanillaOption(payoff, ql.EuropeanExercise(maturity))
            instrument.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        instruments.append((row["quantity"], instrument))
    sampled = [("path", "<", _SAMPLED_PATHS), ("step", "in", _HORIZONS)]
    markets = pq.read_table(scenarios, filters=sampled).sort_by("step").to_pylist()
    started = time.process_time()
    for market in markets:
        now = ql.Settings.instance().evaluationDate = today + market["step"]
        dates = [now, *(now + ql.Period(months, ql.Months) for months in _MONTHS.values())]
        rates = [market[name] / 100 for name in _MONTHS]
        curve.linkTo(ql.ZeroCurve(dates, [rates[0], *rates], days))
        spot.setValue(market["SP500"])
        sum(quantity * instrument.NPV() for quantity, instrument in instruments)
    return (time.process_time() - started) / len(markets)


def _processor_seconds(work: Callable[[], object]) -> tuple[float, object]:
    """Return the processor time of the commands that a function runs, and its result."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    result = work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, result


def revaluation(folder: Path) -> Iterator[Row]:
    rows = _positions()
    volsim.report(_scenarios(folder, rows, 100), threads=1)  # compiles the kernels
    scenarios = _scenarios(folder, rows, _PATHS)
    ours, peak = _processor_seconds(
        lambda: peak_megabytes(VOLSIM, "report", scenarios, "--threads", 1, "-q")
    )
    peer = _quantlib_seconds(rows, scenarios) * _PATHS * len(_HORIZONS)
    yield Row(
        f"`report` on {_EACH:,} options and {_EACH:,} bonds, {_PATHS:,} paths, two horizons, whole "
        f"process; a QuantLib loop, scaled from {_SAMPLED_PATHS} paths",
        duration(ours),
        f"{peer:,.0f} s",
        f"{peer / ours:.0f}x",
        "100x",
        peer >= 100 * ours,
    )
    yield Row("Its peak memory", f"{peak:.0f} MB", "", "", "under 1 GB", peak < 1000)


def linear_portfolio(folder: Path) -> Iterator[Row]:
    work = "`report` on ten linear positions, 200,000 paths of 20 steps, whole process; release 0.1"
    if (release := released_source(folder)) is None:
        yield without_release(work)
        return
    rates, fit, paths = SAMPLE / "ecb_fx.csv", folder / "fit.json", folder / "paths.parquet"
    names = rates.read_text().partition("\n")[0].split(",")[1:]
    positions = f"portfolio.positions={dict.fromkeys(names, 1_000_000)}"
    sources = ROOT, release
    settings = "--set", "model=gbm", "--set", "dependence=ccc", "--set", positions
    volsim_from(release, "calibrate", rates, *settings, "-o", fit)
    volsim_from(
        ROOT, "simulate", fit, "--paths", 200_000, "--horizon", 20, "--seed", 1, "-o", paths
    )
    words = "report", paths, "--threads", 1, "--format", "json"
    rounds = [
        [
            _processor_seconds(lambda source=source: volsim_from(source, *words))[0]
            for source in sources
        ]
        for _ in range(4)
    ]
    ours, released = map(statistics.median, zip(*rounds[1:], strict=True))
    ratio = released / ours
    yield Row(work, duration(ours), duration(released), f"{ratio:.2f}x", "1x", ratio >= 1)


BENCHMARKS = (revaluation, linear_portfolio)
