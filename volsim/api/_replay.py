"""`volsim.replay`: the actual moves of history, applied to today's positions."""

from collections.abc import Sequence

from volsim.analysis.replay import replay as replaying
from volsim.analysis.replay.report import Replay
from volsim.analysis.replay.span import DateLike, Span
from volsim.config.loader import ConfigLike, load_job
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.core.errors import InputError
from volsim.data.frames import Frame
from volsim.portfolio.valuation import Pricing


def replay(
    config: ConfigLike,
    *,
    horizon: int | str | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    period: str | None = None,
    top: int = 10,
    data: Frame | None = None,
    portfolio: files.PathLike | None = None,
    instruments: Pricing | None = None,
    overrides: Overrides = (),
    outputs: Sequence[files.PathLike] = (),
) -> Replay:
    """Revalue today's positions under every window of history, and list the worst. Nothing is fitted.

    Args:
        config: A YAML file, or a mapping with the same keys. A data file or a table may stand in
            for it, and is then taken with the default settings.
        horizon: The number of steps in a window, or a duration such as "10d" or "3m". Without it, the
            period or the dates are applied as a whole.
        start: The earliest date on which a window may start.
        end: The latest date on which a window may end. Today's market stays that of the data's end.
        period: The name of a stressed period, such as "lehman", in place of `start` and `end`.
        top: The number of worst windows, and of episodes, to list.
        data: A pandas, polars or Arrow table, or a numpy array, to read in place of the file that
            the config names.
        portfolio: A file of positions to value in place of the config's.
        instruments: Pricing functions of your own, by the `type` of the positions that each values.
        overrides: Config keys to change, as `["risk.levels=0.99"]` or `{"risk.levels": 0.99}`.
        outputs: The files that the caller is going to write. If one of them is an input, the call
            is refused before any work is done.

    Returns:
        The `worst` windows, the worst `episodes` that do not overlap with their causes, the VaR and ES
        of historical simulation as `risk`, and all the `windows`.

    Example:
        >>> worst = volsim.replay("configs/us_indexes.yaml", horizon="10d", start="2005-01-01").worst[0]
        >>> worst.start, worst.end
        ('2008-09-26', '2008-10-10')
    """
    span = Span.of(start, end, period)
    if horizon is None and not span.is_bounded:
        raise InputError(
            "say what to replay: every window of a --horizon such as 10d, or else a --period or the dates "
            "--from and --to as a whole"
        )
    if top < 1:
        raise InputError(f"--top should be at least 1, not {top}")
    job = load_job(config, overrides, data, portfolio)
    files.refuse_overwriting(outputs, [*job.inputs(), *([portfolio] if portfolio else [])])
    if not job.config.data:
        raise InputError("a replay needs a history, and the config has no `data`; add some")
    if job.config.portfolio is None:
        raise InputError("there are no positions to replay; add a `portfolio`, or pass --portfolio")
    history = job.read()
    return replaying.replay(job.config_for(history), history, horizon, span, top, instruments)
