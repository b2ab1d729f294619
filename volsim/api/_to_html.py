"""`volsim.to_html`: a result as a web page."""

from volsim.analysis.backtest.backtest import BacktestResult
from volsim.analysis.comparison.comparison import Comparison
from volsim.analysis.inspection.inspection import Inspection
from volsim.core.errors import InputError
from volsim.render.backtest import backtest_document
from volsim.render.comparison import comparison_document
from volsim.render.html import to_page
from volsim.render.inspection import inspection_document


def to_html(
    result: Inspection | Comparison | BacktestResult,
) -> str:
    """Draw a result as a self-contained web page.

    Args:
        result: What `inspect`, `compare` or `backtest` returned. For the page of a report, pass
            `html` to `report`.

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
    raise InputError(
        f"to_html takes what inspect, compare or backtest returns, not a {type(result).__name__}; "
        "a report's charts need its paths, so call report(scenarios, html=FILE)"
    )
