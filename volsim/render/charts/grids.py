"""Charts with a row for each name: a grid of findings, and the spread of a model's ranks."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from markupsafe import Markup

from volsim.render.charts.svg import CHARACTER, SIZES, Drawing, shortened
from volsim.render.columns import wrapped

FINDING_KEY = (("inner", "shows"), ("grid", "does not show"))
_FILLS = {True: "area inner", False: "area grid"}
_MOST_BLOCKS, _ROWS_IN_BLOCK = 3, 25
_ROW = 16
_HEADING = 11  # the characters in each of the two lines of a heading


def finding_grid(checks: Sequence[str], rows: Mapping[str, Sequence[bool | None]]) -> Markup:
    """Draw a cell for each factor and check, which is blank if the check could not be made.

    A long list of factors continues in further blocks to the right.
    """
    width, blocks = SIZES[1][0], min(_MOST_BLOCKS, math.ceil(len(rows) / _ROWS_IN_BLOCK))
    names, depth = [shortened(name, 16) for name in rows], math.ceil(len(rows) / blocks)
    margin = 20 + 1.1 * CHARACTER * max(map(len, names))
    side = (width / blocks - margin) / len(checks)
    top = 34 if blocks == 1 else 8 + 0.9 * CHARACTER * max(map(len, checks))
    drawing = Drawing(width, top + _ROW * depth)
    for block in range(blocks):
        for column, check in enumerate(checks):
            x = block * width / blocks + margin + (column + 0.5) * side
            if blocks > 1:
                drawing.text(x, top - 4, check, "start", "ink", turn=-90)
                continue
            for line, words in enumerate(reversed(wrapped(check, _HEADING))):
                drawing.text(x, top - 9 - 13 * line, words, style="ink")
    cells: dict[bool | None, list[str]] = {True: [], False: [], None: []}
    for index, (name, findings) in enumerate(zip(names, rows.values(), strict=True)):
        left, y = index // depth * width / blocks + margin, top + index % depth * _ROW
        drawing.text(left - 5, y + _ROW / 2, name, "end", "ink")
        for column, present in enumerate(findings):
            outline = f"h{side - 2:.1f}v{_ROW - 2}h-{side - 2:.1f}z"
            cells[present].append(f"M{left + column * side + 1:.1f} {y + 1:.0f}{outline}")
    for present, style in _FILLS.items():
        drawing.path("".join(cells[present]), style)
    return drawing.svg()


def rank_spread(names: Sequence[str], ranks: Sequence[Sequence[float]]) -> Markup:
    """Draw each model's ranks as discs, whose areas count the factors, and their mean as a stroke."""
    width, row = SIZES[1][0], 34
    names = [shortened(name, 34) for name in names]
    left, right = 36 + CHARACTER * max(map(len, names)), width - 24
    height, step = row * len(names), (right - left) / max(1, len(names) - 1)
    drawing = Drawing(width, height + 34)
    for place in range(len(names)):
        drawing.path(f"M{left + place * step:.1f} 0v{height}", "line grid")
        drawing.text(left + place * step, height + 10, str(place + 1))
    drawing.text((left + right) / 2, height + 26, "rank for a factor, where 1 is the best")
    for index, (name, places) in enumerate(zip(names, ranks, strict=True)):
        y = row * (index + 0.5)
        drawing.text(left - 28, y, name, "end", "ink")
        for rank, count in Counter(places).items():
            x, radius = left + (rank - 1) * step, (row / 2 - 1) * math.sqrt(count / len(places))
            half = f"a{radius:.1f} {radius:.1f} 0 1 0"
            disc = f"M{x - radius:.1f} {y}{half} {2 * radius:.1f} 0{half} -{2 * radius:.1f} 0"
            drawing.path(disc, "area inner")
        mean = left + (sum(places) / len(places) - 1) * step
        drawing.path(f"M{mean - 1.5:.1f} {y - 11}h3v22h-3z", "area history")
    return drawing.svg()
