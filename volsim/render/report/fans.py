"""The part of the report that draws each factor's history and its scenarios."""

from collections.abc import Iterator, Sequence

from volsim.analysis.risk.sample import PathSample
from volsim.render.charts import scenarios
from volsim.render.document import MOST_CHARTED, Charts, Fold, Part, Section
from volsim.render.report.focus import Focus

_UNFOLDED = 6


def sections(focus: Focus) -> Iterator[Section]:
    if not (sample := focus.sample):
        return
    first, rest = focus.names[:_UNFOLDED], focus.names[_UNFOLDED:MOST_CHARTED]
    columns = 2 if len(first) == 4 else min(len(first), 3)
    parts: list[Part] = [_fans(first, sample, columns)]
    if rest:
        parts.append(Fold("More factors", [_fans(rest, sample, columns)]))
    yield Section(
        "History and scenarios",
        parts=parts,
        remarks=focus.left_out(),
        explanation="Each factor's latest history is continued by the quantiles of its simulated level.",
    )


def _fans(names: Sequence[str], sample: PathSample, columns: int) -> Charts:
    return Charts(
        lambda: [scenarios.fan(name, sample, columns) for name in names], columns, scenarios.FAN_KEY
    )
