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
from volsim.intraday.sampling import Prices, at_refresh_times, on_clock
from volsim.intraday.scrubbing import scrubbed
from volsim.intraday.ticks import Register, Ticks
from volsim.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class Measured:
    date: np.datetime64
    assets: dict[int, dict[str, float]]
    """In the order of the table."""
    pairs: dict[str, Vector]
    """Each measure's lower triangle, row by row."""


@dataclass(frozen=True)
class _Asset:
    prices: Prices
    noise_ratio: float
    measures: dict[str, float]


class Measurer:
    """Takes days in their order, and remembers each asset's last close."""

    def __init__(self, recipe: RealizedOptions, register: Register, tally: EventCounts) -> None:
        self._recipe, self._register, self._tally = recipe, register, tally
        self._interval, self._bar_length = recipe.interval, recipe.bar_length
        self._round_the_clock = recipe.round_the_clock
        self._estimator = recipe.estimator or "variance"
        self._critical = -NormalDist().inv_cdf(recipe.jump_level)
        self._closes: dict[int, tuple[int, float]] = {}

    def measure(self, session: Session, ticks: Ticks) -> Measured:
        traded = self._traded(session, ticks)
        if self._recipe.sampling == "refresh" and traded:
            samples = [[logs] for logs in at_refresh_times(list(traded.values()))]
        else:
            samples = [[logs[0] for logs in self._sampled(session, [p])] for p in traded.values()]
        assets = {}
        for (number, prices), sample in zip(traded.items(), samples, strict=True):
            if asset := self._asset(number, session, prices, sample):
                assets[number] = asset
                self._closes[number] = session.day, prices.logs[-1]
            else:
                self._tally.add(Event.THIN, 1, self._place(number, session))
        paired = self._recipe.pairs and len(assets) > 1
        pairs = self._pairs(session, list(assets.values())) if paired else {}
        return Measured(session.date, {n: asset.measures for n, asset in assets.items()}, pairs)

    def _place(self, number: int, session: Session) -> str:
        return f"{self._register.names[number]} on {session.date}"

    def _traded(self, session: Session, ticks: Ticks) -> dict[int, Prices]:
        traded = {}
        for number, own in sorted(ticks.by_asset(), key=lambda pair: self._register.place(pair[0])):
            place = self._place(number, session)
            prices = scrubbed(own, self._bar_length, self._recipe.bounce, self._tally, place)
            if prices and len(prices.times) > self._recipe.min_returns:
                traded[number] = self._continued(number, session, prices)
            else:
                self._tally.add(Event.THIN, 1, place)
        return traded

    def _continued(self, number: int, session: Session, prices: Prices) -> Prices:
        """A market that never closes opens at yesterday's close."""
        day, close = self._closes.get(number, (None, math.nan))
        if not self._round_the_clock or day != session.day - 1:
            return prices
        later = slice(int(prices.times[0] == session.opening), None)
        times = np.append(session.opening, prices.times[later])
        return Prices(times, np.append(close, prices.logs[later]), prices.close)

    def _sampled(self, session: Session, assets: Sequence[Prices]) -> list[Matrix]:
        """Log prices at common times, once for each subsample."""
        if not self._interval:
            return [at_refresh_times(assets) if len(assets) > 1 else assets[0].logs[None]]
        count = self._recipe.subsamples
        origins = (session.opening + self._interval * i // count for i in range(count))
        return [on_clock(assets, origin, self._interval) for origin in origins]

    def _asset(
        self, number: int, session: Session, prices: Prices, sample: list[Vector]
    ) -> _Asset | None:
        recipe, returns = self._recipe, [logs[1:] - logs[:-1] for logs in sample]
        if min(map(len, returns)) < recipe.min_returns:
            return None
        variations = [measures.variations(r) for r in returns]
        noise_ratio = kernel.noise_ratio(prices)
        bandwidth = kernel.bandwidth([noise_ratio], len(prices.logs) - 1)
        estimates = _mean(variations)
        estimates["kernel"] = kernel.realized_kernel(prices.logs[None], bandwidth).item()
        if not (variance := estimates[self._estimator]) > 0:
            return None

        plain, m = (
            variations[0],
            len(returns[0]),
        )  # the test's distribution is that of a single grid
        z = measures.jump_statistic(plain["variance"], plain["bipower"], plain["quadpower"], m)
        jumped = z > self._critical and self._estimator in ("variance", "kernel")
        if np.count_nonzero(returns[0]) < m / 2:
            self._tally.add(Event.STALE, 1, self._place(number, session))
        night = prices.logs[0] - self._closes.get(number, (None, math.nan))[1]
        row = {
            CLOSE: prices.close,
            "rv": variance + self._added(night) ** 2,
            "jump": variance * (1 - plain["bipower"] / plain["variance"]) if jumped else 0.0,
            **estimates,
            "bandwidth": bandwidth,
            "jump_z": z,
            "overnight": night,
            "ticks": len(prices.logs),
            "returns": m,
        }
        return _Asset(prices, noise_ratio, row)

    def _added(self, night: float) -> float:
        """An asset's first day has no night, and no return for a model to explain either."""
        return night if self._recipe.overnight and not math.isnan(night) else 0.0

    def _pairs(self, session: Session, assets: Sequence[_Asset]) -> dict[str, Vector]:
        recipe, prices = self._recipe, [asset.prices for asset in assets]
        unknown = np.full((len(assets), recipe.min_returns + 1), np.nan)

        def if_enough(logs: Matrix) -> Matrix:
            return logs if logs.shape[1] > recipe.min_returns else unknown

        samples = self._sampled(session, prices)
        estimates = _mean([measures.covariations(np.diff(if_enough(logs))) for logs in samples])
        refreshed = if_enough(at_refresh_times(prices) if self._interval else samples[0])
        bandwidth = kernel.bandwidth([a.noise_ratio for a in assets], refreshed.shape[1] - 1)
        estimates["kernel"] = kernel.realized_kernel(refreshed, bandwidth)

        # One estimator's correlations between any variances make a positive semi-definite matrix.
        basis = estimates["kernel" if self._estimator == "kernel" else "covariance"]
        correlation = measures.correlation(basis)
        self._tally.add(Event.APART, int(np.isnan(correlation).any()), str(session.date))
        correlation = np.nan_to_num(correlation)
        np.fill_diagonal(correlation, 1)
        volatility = np.sqrt([asset.measures[self._estimator] for asset in assets])
        night = np.array([self._added(asset.measures["overnight"]) for asset in assets])
        rcov = correlation * np.outer(volatility, volatility) + np.outer(night, night)
        matrices: dict[str, Matrix] = {
            "rcov": rcov,
            **estimates,
            "correlation": measures.correlation(rcov),
            "beta": rcov / rcov.diagonal(),
        }
        below = np.tri(len(assets), k=-1, dtype=bool)
        return {name: matrix[below] for name, matrix in matrices.items()}


def _mean(samples: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    first, *rest = samples
    return {key: sum((own[key] for own in rest), first[key]) / len(samples) for key in first}
