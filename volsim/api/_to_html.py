"""`volsim.to_html`: a result as a web page."""

from volsim.analysis.backtest.backtest import BacktestResult
from volsim.analysis.comparison.comparison import Comparison
from volsim.analysis.explain.report import Explanation
from volsim.analysis.forecast import Forecast
from volsim.analysis.inspection.inspection import Inspection
from volsim.analysis.replay.report import Replay
from volsim.core.errors import InputError
from volsim.render.backtest.document import backtest_document
from volsim.render.comparison.document import comparison_document
from volsim.render.explanation import explanation_document
from volsim.render.forecast.document import forecast_document
from volsim.render.html import to_page
from volsim.render.inspection.document import inspection_document
from volsim.render.replay import replay_document


def to_html(
    result: Inspection | Comparison | BacktestResult | Replay | Explanation | Forecast,
) -> str:
    """Draw a result as a self-contained web page.

    Args:
        result: What `inspect`, `compare`, `backtest`, `replay`, `explain` or `forecast` returned.
            For the page of a report, pass `html` to `report`.

    Returns:
        The page's HTML, which needs no other file and no network.

    Example:
        >>> page = volsim.to_html(volsim.inspect("data/sample/us_indexes.csv"))
        >>> "NASDAQ" in page
        True
    """
    if isinstance(result, Inspection):
        return to_page(inspection_document(result))
    if isinstance(result, Comparison):
        return to_page(comparison_document(result))
    if isinstance(result, BacktestResult):
        return to_page(backtest_document(result))
    if isinstance(result, Replay):
        return to_page(replay_document(result))
    if isinstance(result, Explanation):
        return to_page(explanation_document(result))
    if isinstance(result, Forecast):
        return to_page(forecast_document(result))
    raise InputError(
        "to_html takes what inspect, compare, backtest, replay, explain or forecast returns, not "
        f"a {type(result).__name__}; a report's charts need its paths, so call report(scenarios, html=FILE)"
    )
