"""`volsim.forecast`: the means and covariances that a fit expects."""

from volsim.analysis import forecast as forecasting
from volsim.analysis.forecast import Forecast
from volsim.api._arguments import as_fit, ready_to_simulate
from volsim.calibration.fit import Fit
from volsim.core import files
from volsim.simulation.executor import usable_cpus


def forecast(
    fit: Fit | files.PathLike,
    *,
    horizon: int | str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    target_return: float | None = None,
    threads: int | None = None,
    allow_unconverged: bool = False,
) -> Forecast:
    """Forecast the term structure of means, volatilities and correlations from a fit.

    Args:
        fit: A `Fit`, or the path of a fit file.
        horizon: The number of steps in a path, or a duration such as "10d" or "30y". The default is
            the config's `simulation.horizon`.
        paths: The number of paths behind the figures that have no closed form. The default lies
            between 5,000 and 200,000, and is lower for long horizons and many factors.
        seed: The seed of those paths. The default is the config's, or else zero.
        target_return: A log return per year. If it is given, the forecast also has the least risky
            weights that are expected to earn it.
        threads: The number of threads to work on. The default is every usable core.
        allow_unconverged: Whether to go on with a fit that did not converge.

    Returns:
        Each factor's mean, volatility and news impact curve, and at several horizons the 99% VaR,
        the covariance matrix and the minimum-variance weights.

    Example:
        >>> fit = volsim.calibrate("data/sample/us_indexes.csv")
        >>> forecast = volsim.forecast(fit, horizon=10, paths=5000)
        >>> [term.horizon for term in forecast.terms]
        [1, 2, 5, 10]
    """
    fit = ready_to_simulate(
        as_fit(fit),
        allow_unconverged,
        ["simulation.steps=null"],
        horizon=horizon,
        paths=paths,
        seed=seed,
    )
    return forecasting.forecast(fit, paths, target_return, threads or usable_cpus())
