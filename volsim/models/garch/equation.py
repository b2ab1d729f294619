"""The recursion that the GARCH family shares, for the likelihood and for simulation.

    r[t] = m[t] + e[t],    e[t] = sigma[t] z[t]
    s[t] = omega + sum_i news_i(e[t-i], sigma[t-i]) + sum_i beta_i s[t-i]

A model chooses `news`, and which function of the volatility sigma the *scale* s is. Past days
are kept as what they add to the scale of each day to come, so every order has the same step.
The state is those additions, today's scale first, and then the changes that the mean remembers.
"""

from collections.abc import Callable

from volsim.models.garch.mean import conditional_mean, first_pass, remember
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import Number, Numbers, as_duals, as_lanes, inline, kernel, sqrt

Transform = Callable[[Number, Number], Number]
News = Callable[[Number, Number, Number, Number, Number], Number]
"""Of a lag's alpha and gamma, then delta, the residual and its volatility."""
EarlyNews = Callable[[Number, Number, Number, Numbers, Number], Number]
"""The same before the sample, given all the sample's residuals and their root mean square."""


@inline
def square(sigma: Number, delta: Number) -> Number:
    return sigma * sigma


@inline
def square_root(scale: Number, delta: Number) -> Number:
    return sqrt(scale)


def averaged_over_signs(news: News) -> EarlyNews:
    @inline
    def early(
        alpha: Number, gamma: Number, delta: Number, residuals: Numbers, rms: Number
    ) -> Number:
        return 0.5 * (news(alpha, gamma, delta, rms, rms) + news(alpha, gamma, delta, -rms, rms))

    return early


class Equation:
    """One model's recursion, with its kernels."""

    def __init__(
        self,
        news: News,
        scale: Transform = square,
        volatility: Transform = square_root,
        early_news: EarlyNews | None = None,
    ) -> None:
        self.news, self.scale, self.volatility = news, scale, volatility
        early = early_news or averaged_over_signs(news)

        @inline
        def step(scalars: Numbers, lags: Numbers, ahead: Numbers, e: Number, sigma: Number) -> None:
            omega, delta, today = scalars[0], scalars[1], ahead[0]
            last = len(lags) - 1
            for i in range(last + 1):
                alpha, gamma, beta = lags[i, 0], lags[i, 1], lags[i, 2]
                carried = (ahead[i + 1] if i < last else 0.0) + (omega if i == 0 else 0.0)
                ahead[i] = (carried + news(alpha, gamma, delta, e, sigma)) + beta * today

        @kernel
        def start(
            mean: Matrix,
            power: int,
            scalars: Matrix,
            lag_table: Cube,
            changes: Vector,
            state: Matrix,
            out: Matrix,
        ) -> None:
            """Before the sample, the variance is the mean square of the residuals left in `out`."""
            lags, residuals = as_duals(lag_table), as_duals(out)
            ahead, past = as_duals(state)[: len(lags)], as_duals(state)[len(lags) :]
            omega, delta = as_duals(scalars)[0], as_duals(scalars)[1]
            rms = first_pass(as_duals(mean), power, changes, past, residuals)
            carried = 0.0
            for i in range(len(lags) - 1, -1, -1):
                alpha, gamma, beta = lags[i, 0], lags[i, 1], lags[i, 2]
                carried += early(alpha, gamma, delta, residuals, rms) + beta * scale(rms, delta)
                ahead[i] = carried
            ahead[0] += omega

        @kernel
        def run(
            mean: Matrix,
            power: int,
            scalars: Matrix,
            lag_table: Cube,
            changes: Vector,
            state: Matrix,
            means: Matrix,
            volatilities: Matrix,
        ) -> None:
            lags, delta = as_duals(lag_table), as_duals(scalars)[1]
            ahead, past = as_duals(state)[: len(lags)], as_duals(state)[len(lags) :]
            for t in range(len(changes)):
                as_duals(volatilities)[t] = sigma = volatility(ahead[0], delta)
                as_duals(means)[t] = m = conditional_mean(as_duals(mean), power, past, sigma)
                step(as_duals(scalars), lags, ahead, changes[t] - m, sigma)
                remember(past, changes[t])

        @kernel
        def advance(
            mean: Vector, power: int, scalars: Vector, lags: Matrix, paths: Cube, block: Cube
        ) -> None:
            for group in range(len(block)):
                state, values = as_lanes(paths[group]), as_lanes(block[group])
                ahead, past = state[: len(lags)], state[len(lags) :]
                for t in range(len(values)):
                    sigma = volatility(ahead[0], scalars[1])
                    e = sigma * values[t]
                    values[t] = conditional_mean(mean, power, past, sigma) + e
                    step(scalars, lags, ahead, e, sigma)
                    remember(past, values[t])

        self.start, self.run, self.advance = start, run, advance
