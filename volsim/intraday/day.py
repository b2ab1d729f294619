"""One day's measures, for each asset and each pair."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from volsim.intraday import kernel, measures
from volsim.intraday.days import Session
from volsim.intraday.events import Event, EventCounts
from volsim.intraday.options import RealizedOptions
from volsim.intraday.output import CLOSE
from volsim.intraday.sampling import LogPrices, at_refresh_times, on_clock
from volsim.intraday.scrubbing import cleaned_prices
from volsim.intraday.ticks import AssetRegistry, Ticks
from volsim.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class DayMeasures:
    """The realized measures of one day."""

    date: np.datetime64
    assets: dict[int, dict[str, float]]
    """Each asset's measures by name, under the asset's number and in the order of the table."""
    pairs: dict[str, Vector]
    """The lower triangle of each measure's matrix over those assets, row by row."""


@dataclass(frozen=True)
class _AssetDay:
    """One asset's cleaned prices and measures of a day, from which those of pairs are computed."""

    prices: LogPrices
    noise_ratio: float
    measures: dict[str, float]


class DayMeasurer:
    """Computes the measures of days taken in order, and remembers each asset's last close."""

    def __init__(
        self, options: RealizedOptions, registry: AssetRegistry, events: EventCounts
    ) -> None:
        self._options = options
        self._registry = registry
        self._events = events
        self._interval = options.interval
        self._bar_length = options.bar_length
        self._round_the_clock = options.round_the_clock
        self._estimator = options.estimator or "variance"
        self._critical_value = -NormalDist().inv_cdf(options.jump_level)
        # The day and the log price of each asset's last close, by the asset's number.
        self._closes: dict[int, tuple[int, float]] = {}

    def measure(self, session: Session, ticks: Ticks) -> DayMeasures:
        """Return the measures of one day's ticks, leaving out the assets that have too few."""
        traded = self._traded(session, ticks)
        if self._options.sampling == "refresh" and traded:
            samples = [[logs] for logs in at_refresh_times(list(traded.values()))]
        else:
            samples = [
                [logs[0] for logs in self._sampled(session, [prices])] for prices in traded.values()
            ]
        assets = {}
        for (number, prices), sample in zip(traded.items(), samples, strict=True):
            if asset := self._asset(number, session, prices, sample):
                assets[number] = asset
                self._closes[number] = session.day, prices.logs[-1]
            else:
                self._events.add(Event.THIN, 1, self._place(number, session))
        paired = self._options.pairs and len(assets) > 1
        pairs = self._pairs(session, list(assets.values())) if paired else {}
        return DayMeasures(
            session.date, {number: asset.measures for number, asset in assets.items()}, pairs
        )

    def _place(self, number: int, session: Session) -> str:
        """Return the asset and the date, as a warning names them."""
        return f"{self._registry.names[number]} on {session.date}"

    def _traded(self, session: Session, ticks: Ticks) -> dict[int, LogPrices]:
        """Return the cleaned prices of each asset that has enough of them, in the order of the table."""
        traded = {}
        for number, asset_ticks in sorted(
            ticks.by_asset(), key=lambda pair: self._registry.place(pair[0])
        ):
            place = self._place(number, session)
            prices = cleaned_prices(
                asset_ticks, self._bar_length, self._options.bounce, self._events, place
            )
            if prices and len(prices.times) > self._options.min_returns:
                traded[number] = self._continued(number, session, prices)
            else:
                self._events.add(Event.THIN, 1, place)
        return traded

    def _continued(self, number: int, session: Session, prices: LogPrices) -> LogPrices:
        """Return the prices, starting from yesterday's close if the market never closes."""
        day, close = self._closes.get(number, (None, math.nan))
        if not self._round_the_clock or day != session.day - 1:
            return prices
        later = slice(1 if prices.times[0] == session.opening else 0, None)
        times = np.append(session.opening, prices.times[later])
        return LogPrices(times, np.append(close, prices.logs[later]), prices.close)

    def _sampled(self, session: Session, assets: Sequence[LogPrices]) -> list[Matrix]:
        """Return each subsample's log prices at common times, with a row for each asset."""
        if not self._interval:
            return [at_refresh_times(assets) if len(assets) > 1 else assets[0].logs[None]]
        count = self._options.subsamples
        origins = (session.opening + self._interval * i // count for i in range(count))
        return [on_clock(assets, origin, self._interval) for origin in origins]

    def _asset(
        self, number: int, session: Session, prices: LogPrices, sample: list[Vector]
    ) -> _AssetDay | None:
        """Return an asset's measures, or None if it has too few returns or no variance.

        `sample` holds its sampled log prices, once for each subsample.
        """
        options = self._options
        returns = [logs[1:] - logs[:-1] for logs in sample]
        if min(map(len, returns)) < options.min_returns:
            return None
        variations = [measures.variations(r) for r in returns]
        noise_ratio = kernel.noise_ratio(prices)
        bandwidth = kernel.bandwidth([noise_ratio], len(prices.logs) - 1)
        estimates = _mean(variations)
        estimates["kernel"] = kernel.realized_kernel(prices.logs[None], bandwidth).item()
        if not (variance := estimates[self._estimator]) > 0:
            return None

        # The test's distribution is that of a single grid, so it takes only the first subsample.
        first_grid, m = variations[0], len(returns[0])
        z = measures.jump_statistic(
            first_grid["variance"], first_grid["bipower"], first_grid["quadpower"], m
        )
        jumped = z > self._critical_value and self._estimator in ("variance", "kernel")
        jump = variance * (1 - first_grid["bipower"] / first_grid["variance"]) if jumped else 0.0
        if np.count_nonzero(returns[0]) < m / 2:
            self._events.add(Event.STALE, 1, self._place(number, session))
        overnight = prices.logs[0] - self._closes.get(number, (None, math.nan))[1]
        row = {
            CLOSE: prices.close,
            "rv": variance + self._included_overnight(overnight) ** 2,
            "jump": jump,
            **estimates,
            "bandwidth": bandwidth,
            "jump_z": z,
            "overnight": overnight,
            "ticks": len(prices.logs),
            "returns": m,
        }
        return _AssetDay(prices, noise_ratio, row)

    def _included_overnight(self, overnight: float) -> float:
        """Return the overnight return if --overnight adds it to the measures, or else zero.

        An asset's first day has no overnight return, and no daily return for a model to explain.
        """
        return overnight if self._options.overnight and not math.isnan(overnight) else 0.0

    def _pairs(self, session: Session, assets: Sequence[_AssetDay]) -> dict[str, Vector]:
        """Return the measures of every pair of assets, each as a lower triangle, row by row."""
        options = self._options
        prices = [asset.prices for asset in assets]
        unknown = np.full((len(assets), options.min_returns + 1), np.nan)

        def if_enough(logs: Matrix) -> Matrix:
            return logs if logs.shape[1] > options.min_returns else unknown

        samples = self._sampled(session, prices)
        estimates = _mean([measures.covariations(np.diff(if_enough(logs))) for logs in samples])
        refreshed = if_enough(at_refresh_times(prices) if self._interval else samples[0])
        bandwidth = kernel.bandwidth(
            [asset.noise_ratio for asset in assets], refreshed.shape[1] - 1
        )
        estimates["kernel"] = kernel.realized_kernel(refreshed, bandwidth)

        # One estimator's correlations between any variances make a positive semi-definite matrix.
        basis = estimates["kernel" if self._estimator == "kernel" else "covariance"]
        correlation = measures.correlation(basis)
        self._events.add(Event.APART, int(np.isnan(correlation).any()), str(session.date))
        correlation = np.nan_to_num(correlation)
        np.fill_diagonal(correlation, 1)
        volatility = np.sqrt([asset.measures[self._estimator] for asset in assets])
        overnight = np.array(
            [self._included_overnight(asset.measures["overnight"]) for asset in assets]
        )
        rcov = correlation * np.outer(volatility, volatility) + np.outer(overnight, overnight)
        matrices: dict[str, Matrix] = {
            "rcov": rcov,
            **estimates,
            "correlation": measures.correlation(rcov),
            "beta": rcov / rcov.diagonal(),
        }
        below = np.tri(len(assets), k=-1, dtype=bool)
        return {name: matrix[below] for name, matrix in matrices.items()}


def _mean(samples: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Average each measure over the subsamples."""
    first, *rest = samples
    return {key: sum((sample[key] for sample in rest), first[key]) / len(samples) for key in first}
