"""The estimators, against plain sums, published cases and prices whose variance is known."""

import math
from statistics import NormalDist

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import volsim
from tests.support import reference
from volsim.intraday import kernel, measures
from volsim.intraday.sampling import LogPrices, on_clock, refresh_ticks

VARIANCE = 1e-4
SECONDS = 23_400
OPEN = np.datetime64("2024-01-01T09:30", "us")


@pytest.fixture
def realized(tmp_path):
    """Make ticks from log prices by asset, day and second, with NaN where there is no trade."""

    def run(logs, step=1, **options):
        _, days, count = logs.shape
        seconds = (86_400 * np.arange(days)[:, None] + step * np.arange(count)).ravel()
        prices = {
            name: 100 * np.exp(asset_logs.ravel())
            for name, asset_logs in zip("ABC", logs, strict=False)
        }
        table = pa.table({"time": OPEN + seconds.astype("timedelta64[s]"), **prices})
        pq.write_table(table, tmp_path / "ticks.parquet")
        return volsim.realized(tmp_path / "ticks.parquet", **options).columns

    return run


def walks(random, assets, days, steps=SECONDS, rho=0.0):
    root = np.linalg.cholesky(rho + (1 - rho) * np.eye(assets)) * math.sqrt(VARIANCE / steps)
    return np.tensordot(root, random.standard_normal((assets, days, steps + 1)), 1).cumsum(axis=2)


def assert_mean(values, expected, bias=0.0):
    """Within four standard errors, and the estimator's own bias."""
    assert abs(values.mean() - expected) < 4 * values.std() / math.sqrt(len(values)) + bias


def test_variations_are_the_textbook_sums():
    r = np.random.default_rng(0).standard_t(4, 50)
    a, m = abs(r), 50

    def windows(length):
        return np.lib.stride_tricks.sliding_window_view(a, length)

    third = 2 ** (1 / 3) * math.gamma(5 / 6) / math.gamma(1 / 2)
    assert measures.variations(r) == pytest.approx(
        {
            "variance": sum(r**2),
            "rsv_up": sum(r[r > 0] ** 2),
            "rsv_down": sum(r[r < 0] ** 2),
            "bipower": np.pi / 2 * m / 49 * windows(2).prod(1).sum(),
            "tripower": m / 48 * sum(windows(3).prod(1) ** (2 / 3)) / third**3,
            "medrv": 1.4193583020224412 * m / 48 * sum(np.median(windows(3), axis=1) ** 2),
            "minrv": np.pi / (np.pi - 2) * m / 49 * sum(windows(2).min(1) ** 2),
            "quarticity": m / 3 * sum(r**4),
            "quadpower": np.pi**2 / 4 * m * m / 47 * windows(4).prod(1).sum(),
        },
        rel=1e-12,
    )


@pytest.mark.parametrize("bandwidth", [1, 3, 11, 59])
def test_the_kernel_is_the_weighted_sum_of_autocovariances(bandwidth):
    logs = 5 + np.random.default_rng(0).normal(0, 1e-3, (3, 60)).cumsum(axis=1)
    r = np.diff(np.column_stack([logs[:, :2].mean(1), logs[:, 2:-2], logs[:, -2:].mean(1)]))
    x = abs(np.subtract.outer(range(57), range(57))) / (bandwidth + 1)
    weights = np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x).clip(0) ** 3)
    assert_allclose(kernel.realized_kernel(logs, bandwidth), r @ weights @ r.T, rtol=1e-10)


def test_the_bandwidth_follows_the_noise(realized):
    random, noise = np.random.default_rng(0), 1e-7
    logs = walks(random, 1, 20)
    columns = realized(logs + random.normal(0, math.sqrt(noise), logs.shape))
    # Two-minute returns hold some signal, and 20-minute ones some noise.
    ratio = (noise + VARIANCE / 390) / (VARIANCE + 2 * 20.5 * noise)
    assert_mean(columns["A_bandwidth"], 3.5134 * ratio**0.4 * SECONDS**0.6, bias=2)


def test_bipower_ignores_the_jumps(realized):
    logs = walks(np.random.default_rng(0), 1, 30)
    logs[:, :, 9000:] += 0.01
    columns = realized(logs, sampling="tick")
    assert_mean(columns["A_rv"], 2 * VARIANCE)
    # The jump meets two ordinary returns, which leaves a bias of order 1 / sqrt(M).
    leak = math.sqrt(2 * np.pi / SECONDS) * VARIANCE
    assert_mean(columns["A_bipower"], VARIANCE + leak)
    assert_mean(columns["A_jump"], VARIANCE - leak)
    for robust in ("A_medrv", "A_minrv"):
        assert_mean(columns[robust], VARIANCE)
    assert_mean(columns["A_rsv_up"] - columns["A_rsv_down"], VARIANCE)


def test_the_kernel_ignores_the_noise(realized):
    random = np.random.default_rng(0)
    logs = walks(random, 1, 40)
    columns = realized(logs + random.normal(0, 2e-4, logs.shape), sampling="tick")
    assert_mean(columns["A_variance"], VARIANCE + 2 * SECONDS * 4e-8)  # 20 times too much
    assert_mean(columns["A_kernel"], VARIANCE)


def test_the_multivariate_kernel_removes_the_epps_effect(realized):
    random = np.random.default_rng(0)
    logs = walks(random, 2, 40, rho=0.8)
    logs[random.random(logs.shape) > np.array([1 / 5, 1 / 15])[:, None, None]] = np.nan
    columns = realized(logs, sampling="5s", estimator="kernel")
    assert columns["B_A_covariance"].mean() < 0.3 * VARIANCE
    assert_mean(columns["B_A_kernel"], 0.8 * VARIANCE)
    assert_mean(columns["B_A_correlation"], 0.8)


@pytest.mark.parametrize("level", [0.05, 0.01])
def test_the_jump_test_has_its_nominal_size(level):
    random, m, days = np.random.default_rng(0), 1440, 2000
    rejected = 0
    for r in random.standard_normal((days, m)) * (1 + np.linspace(-1, 1, m) ** 2):
        sums = measures.variations(r)
        z = measures.jump_statistic(sums["variance"], sums["bipower"], sums["quadpower"], m)
        rejected += z > NormalDist().inv_cdf(1 - level)
    assert abs(rejected / days - level) < 3 * math.sqrt(level * (1 - level) / days)


def test_pairs_and_subsamples_are_the_textbook_sums(realized):
    logs = walks(np.random.default_rng(0), 2, 2, steps=390, rho=0.5)
    columns = realized(logs, step=60)
    a, b = np.diff(logs[:, :, ::5])
    plus, minus = abs(a + b), abs(a - b)
    neighbours = plus[:, 1:] * plus[:, :-1] - minus[:, 1:] * minus[:, :-1]
    expected = {
        "rcov": (a * b).sum(1),
        "semicov_up": (a * b * (a > 0) * (b > 0)).sum(1),
        "semicov_down": (a * b * (a < 0) * (b < 0)).sum(1),
        "semicov_mixed": (a * b * (a * b < 0)).sum(1),
        "bipower": np.pi / 8 * 78 / 77 * neighbours.sum(1),
        "correlation": (a * b).sum(1) / np.sqrt((a * a).sum(1) * (b * b).sum(1)),
        "beta": (a * b).sum(1) / (a * a).sum(1),
    }
    for name, values in expected.items():
        assert_allclose(columns[f"B_A_{name}"], values, rtol=1e-9)
    grids = [np.diff(logs[:, :, [0, *range(shift, 390, 5), 390]]) for shift in range(5)]
    averaged = realized(logs, step=60, subsamples=5)
    assert_allclose(averaged["A_rv"], np.mean([(a * a).sum(1) for a, _ in grids], 0), rtol=1e-9)
    assert_allclose(averaged["B_A_rcov"], np.mean([(a * b).sum(1) for a, b in grids], 0), rtol=1e-9)


@pytest.mark.parametrize("sampling", ["5min", "tick", "refresh"])
@pytest.mark.parametrize("estimator", ["variance", "kernel", "bipower", "medrv"])
def test_what_models_take_is_a_covariance_matrix(realized, sampling, estimator):
    random = np.random.default_rng(0)
    logs = walks(random, 3, 4, steps=390, rho=0.99)
    logs[0, :, 100:] += 0.03
    logs[random.random(logs.shape) > 0.5] = np.nan
    c = realized(logs, step=60, sampling=sampling, estimator=estimator, overnight=True)
    names = "A_rv B_A_rcov C_A_rcov B_A_rcov B_rv C_B_rcov C_A_rcov C_B_rcov C_rv"
    matrices = np.transpose([c[name] for name in names.split()]).reshape(-1, 3, 3)
    assert np.linalg.eigvalsh(matrices).min() > 0
    assert_allclose(c["A_rv"][1:], (c[f"A_{estimator}"] + c["A_overnight"] ** 2)[1:])
    assert (c["A_jump"] < c["A_rv"]).all()
    assert c["A_jump"].any() == (estimator in ("variance", "kernel"))


def test_refresh_time_as_in_highfrequency():
    times = [1, 2, 4, 5, 9, 14], [1, 3, 6, 7, 8, 9, 10, 11, 15], [1, 2, 3, 5, 7, 8, 10, 13]
    ticks = np.transpose(refresh_ticks([np.array(asset_times) for asset_times in times])) + 1
    assert ticks.tolist() == [[1, 1, 1], [2, 2, 3], [4, 3, 4], [5, 6, 6], [6, 8, 8]]


def test_trades_as_in_highfrequency():
    path = reference("hf_trades_xxx.csv")
    by_tick = volsim.realized(path, sampling="tick").columns
    assert by_tick["XXX_rv"][0] == pytest.approx(0.0001086, abs=5e-8)
    columns = volsim.realized(path).columns
    total = (columns["XXX_rsv_up"] + columns["XXX_rsv_down"]).sum()
    assert total == pytest.approx(0.0001657447672, abs=5e-14)

    # Its rectangular kernel of one lag, which volsim does not offer, checks the grid's order.
    rows = np.loadtxt(path, str, delimiter=",", skiprows=1)
    times, logs = rows[:, 0].astype("M8[us]").astype(int), np.log(rows[:, 3].astype(float))
    for day, expected in ((slice(3691), 0.000131367247), (slice(3691, None), 6.263569337e-05)):
        (r,) = np.diff(on_clock([LogPrices(times[day], logs[day], 0)], 0, 300 * 10**6))
        assert r @ r + 2 * (r[1:] @ r[:-1]) * 79 / 78 == pytest.approx(expected, abs=5e-13)


def test_bars_as_in_highfrequency():
    path = reference("hf_one_minute.csv")
    c = volsim.realized(path, sampling="1min").columns
    total = c["STOCK_rv"] + c["MARKET_rv"] + 2 * c["MARKET_STOCK_rcov"]
    assert total[0] == pytest.approx(0.00081828, abs=5e-9)

    prices = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)).T
    in_money = sum(measures.variations(np.diff(asset_prices))["bipower"] for asset_prices in prices)
    assert in_money == pytest.approx(150.48, abs=0.005)

    # highfrequency puts a zero return before each day's 78.
    five_minute = volsim.realized(path).columns
    published = {
        "medrv": (0.003387052289, 0.001451676499),
        "minrv": (0.003344205602, 0.001438168861),
    }
    for key, totals in published.items():
        for name, asset_prices, expected in zip(("STOCK", "MARKET"), prices, totals, strict=True):
            days = np.diff(np.log(asset_prices).reshape(-1, 391)[:, ::5])
            padded = sum(measures.variations(np.append(0, r))[key] for r in days)
            assert padded == pytest.approx(expected, abs=5e-13)
            assert_allclose(
                five_minute[f"{name}_{key}"], [measures.variations(r)[key] for r in days]
            )
