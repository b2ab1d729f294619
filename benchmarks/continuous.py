"""Benchmarks of the continuous-time models."""

from collections.abc import Iterator
from pathlib import Path

import QuantLib as ql

import volsim
from benchmarks import workloads
from benchmarks.harness import SAMPLE, Row, duration, medians, race
from validation.peers import SHARED
from volsim.models import registry
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Calibration

_PATHS, _STEPS = 100_000, 250


def _quantlib_paths(values: dict[str, float], paths: int) -> None:
    """Simulate Heston paths with QuantLib's quadratic-exponential scheme."""
    today = ql.Date(1, 1, 2021)
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, level, ql.Actual365Fixed()))
        for level in (values["mu"], 0.0)
    )
    variance = (values[name] for name in ("theta", "kappa", "theta", "xi", "rho"))
    spot, scheme = ql.QuoteHandle(ql.SimpleQuote(100)), ql.HestonProcess.QuadraticExponential
    process = ql.HestonProcess(rate, dividend, spot, *variance, scheme)
    uniforms = ql.UniformRandomSequenceGenerator(2 * _STEPS, ql.UniformRandomGenerator(1))
    normals = ql.GaussianRandomSequenceGenerator(uniforms)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(_STEPS / 252, _STEPS), normals)
    for _ in range(paths):
        generator.next()


def heston(folder: Path) -> Iterator[Row]:
    fit, series = workloads.sp500_fit("heston"), workloads.sp500()
    yield race(
        "Simulating Heston, 20,000 paths of 250 steps; QuantLib",
        lambda: workloads.in_memory(fit, 20_000, _STEPS),
        lambda: _quantlib_paths(fit.factors["SP500"].parameters, 20_000),
        target=15,
        repeats=3,
    )
    model = fit.multivariate_model().factor_models[0]
    assert isinstance(model, MarginalModel)
    peer = SHARED["gjr"].theirs("t", 100 * series.changes)
    our_time, peer_time = medians(
        lambda: model.fit(series, Calibration()), lambda: peer.fit(disp="off"), repeats=3
    )
    work, ratio = "Fitting Heston with errors; arch's GJR-t", our_time / peer_time
    yield Row(
        work,
        duration(our_time),
        duration(peer_time),
        f"{ratio:.0f} times as long",
        "100",
        ratio < 100,
    )


def share_of_gjr(label: str, fit: volsim.Fit, target: float) -> Row:
    """Return the row that gives a fit's speed of simulation as a share of that of our GJR-t."""
    gjr = workloads.sp500_fit("{name: gjr, innovations: t}")
    our_time, peer_time = medians(
        *(lambda f=f: workloads.in_memory(f, _PATHS, _STEPS) for f in (fit, gjr)), repeats=3
    )
    work, share = f"Simulating {label}; our GJR-t", peer_time / our_time
    return Row(
        work,
        duration(our_time),
        duration(peer_time),
        f"{share:.2f}x",
        f"{target:g}x",
        share >= target,
    )


def continuous(folder: Path) -> Iterator[Row]:
    for name, model in registry.models(MarginalModel).items():
        if ".continuous." not in model.__module__:
            continue
        if "price" in model.kinds and not model.level_dependent:
            fit = workloads.sp500_fit(name)
        else:
            overrides = f"model={name}", "data.columns=GS10", "data.kind=levels"
            fit = volsim.calibrate(SAMPLE / "us_rates_monthly.csv", overrides=overrides)
        yield share_of_gjr(name, fit, 0.2)


BENCHMARKS = (heston, continuous)
