"""The back end that draws a document as a page with no script and nothing to fetch."""

import functools

import jinja2
from markupsafe import Markup

from volsim.core.messages import merged
from volsim.render.document import Document, as_cell, left_out
from volsim.render.formats import visible

# The first two limits keep a page under about 3 MB.
_MOST_ROWS = 1200
_MOST_SECTIONS = 125
_MOST_UNFOLDED_ROWS, _LEADING_ROWS = 40, 10
_MOST_UNFOLDED_WORRIES = 4  # so that the opening fits on one screen


def to_page(document: Document) -> str:
    """Return a document as the HTML of a self-contained page."""
    return _template().render(
        page=document,
        worries=[*document.concerns, *merged(document.warnings)],
        every_warning=merged(document.warnings, details=True),
        most_worries=max(1, _MOST_UNFOLDED_WORRIES - len(document.alerts)),
        as_cell=as_cell,
        left_out=left_out,
        leading_rows=_LEADING_ROWS,
        most_rows=_MOST_ROWS,
        most_sections=_MOST_SECTIONS,
        most_unfolded_rows=_MOST_UNFOLDED_ROWS,
    )


@functools.cache
def _template() -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else visible(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    ).get_template("page.html")
