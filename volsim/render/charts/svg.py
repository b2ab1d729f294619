"""A small plotter that writes SVG. Styles are classes of the page's style sheet.

Importing matplotlib alone would add half to the time of `volsim run`.
"""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from volsim.numerics.arrays import Matrix, Vector
from volsim.render.charts.axes import Axis
from volsim.render.formats import fixed, visible

SIZES = {1: (960, 250), 2: (471, 230), 3: (308, 172)}
"""A chart's width and height in pixels, by the number of charts in a row."""

CHARACTER = 6.5  # the width of a label's average character
_BAR_ROOM = 26  # the height of a colour bar with its labels
_SHADES = 20  # on each side of zero
_BLUE, _RED = np.array([31, 95, 168]), np.array([179, 38, 30])


class Drawing:
    """A list of shapes, placed in pixels from the top left corner."""

    def __init__(self, width: float, height: float) -> None:
        self._size, self._shapes = f"{width:.0f} {height:.0f}", list[Markup]()

    def path(self, outline: str, style: str) -> None:
        self._shapes.append(Markup('<path class="{}" d="{}"/>').format(style, outline))

    def fill(self, outline: str, colour: str) -> None:
        shape = Markup('<path fill="{}" shape-rendering="crispEdges" d="{}"/>')
        self._shapes.append(shape.format(colour, outline))

    def text(
        self, x: float, y: float, text: str, anchor: str = "middle", style: str = "", turn: int = 0
    ) -> None:
        shape = Markup(
            '<text transform="translate({:.1f} {:.1f}) rotate({})" dy=".35em" text-anchor="{}" '
            'class="{}">{}</text>'
        )
        self._shapes.append(shape.format(x, y, turn, anchor, style, visible(text)))

    def svg(self) -> Markup:
        return Markup('<svg viewBox="0 0 {}">{}</svg>').format(
            self._size, Markup().join(self._shapes)
        )


class Plot(Drawing):
    """A drawing whose shapes are placed in the units of two axes."""

    def __init__(self, x: Axis, y: Axis, columns: int) -> None:
        width, height = SIZES[columns]
        super().__init__(width, height)
        self._x, self._y = x, y
        self._left, self._right = 58 if y.title else 46, width - 8
        self._top, self._bottom = 8, height - (34 if x.title else 20)
        for value, label in y.ticks(7).items():
            (place,) = self._down(value)
            self.path(f"M{self._left} {place:.1f}H{self._right}", "line grid")
            self.text(self._left - 5, place, label, "end")
        self.path(f"M{self._left} {self._bottom}H{self._right}", "line axis")
        for value, label in x.ticks(3 + width // 100).items():
            (place,) = self._across(value)
            self.path(f"M{place:.1f} {self._bottom}v4", "line axis")
            self.text(place, self._bottom + 12, label)
        if x.title:
            self.text((self._left + self._right) / 2, height - 7, x.title)
        if y.title:
            self.text(6, (self._top + self._bottom) / 2, y.title, turn=-90)

    def _across(self, x: ArrayLike) -> Vector:
        return self._left + (self._right - self._left) * self._x.share(x)

    def _down(self, y: ArrayLike) -> Vector:
        return self._bottom - (self._bottom - self._top) * self._y.share(y)

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """Draw a line along ascending x, keeping only the extremes within each pixel's width."""
        across, down = self._across(x), self._down(y)
        order = np.lexsort((down, across.round()))
        starts = np.flatnonzero(np.diff(across.round()[order], prepend=-1))
        kept = np.union1d(order[starts], order[starts - 1])
        self.path("M" + " ".join(_points(across[kept], down[kept])), f"line {style}")

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: str) -> None:
        across = self._across(x)
        edge = _points(across, self._down(low)) + _points(across, self._down(high))[::-1]
        self.path(f"M{' '.join(edge)}z", f"area {style}")

    def dots(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        points = dict.fromkeys(_points(self._across(x), self._down(y)))
        self.path("".join(f"M{point}h0" for point in points), f"dots {style}")

    def histogram(self, edges: Vector, heights: ArrayLike, style: str) -> None:
        tops = np.repeat(heights, 2)
        self.band(edges.repeat(2)[1:-1], np.zeros(len(tops)), tops, style)

    def rule(self, x: float, style: str, label: str = "", row: int = 0) -> None:
        """Draw a vertical line labelled on its left, or in the top row on its right if that fits."""
        (place,) = self._across(x)
        top = self._top + 14 * row
        self.path(f"M{place:.1f} {top}V{self._bottom}", f"line {style}")
        if label:
            fits = row == 0 and place + CHARACTER * len(label) < self._right
            shift, anchor = (4, "start") if fits else (-4, "end")
            self.text(place + shift, top + 5, label, anchor, f"{style} halo")


def bars(
    names: Sequence[str], values: Sequence[float], labels: Sequence[str], columns: int
) -> Markup:
    """Draw horizontal bars from zero, each with its name on the left and its label on the right."""
    width, row = SIZES[columns][0], 20
    names = [shortened(name, 18) for name in names]
    left = 10 + 1.1 * CHARACTER * max(map(len, names))
    right = width - 24
    room = right - left - 4 - CHARACTER * max(map(len, labels))
    axis, drawing = Axis.over(values, 0), Drawing(width, row * len(names) + 4)
    zero, *ends = left + room * axis.share([0, *values])
    for index, (name, end, label) in enumerate(zip(names, ends, labels, strict=True)):
        y = row * index + 12
        drawing.path(f"M{zero:.1f} {y - 7}H{end:.1f}v14H{zero:.1f}z", "area inner")
        drawing.text(left - 4, y, name, "end", "ink")
        drawing.text(right, y, label, "end", "ink")
    drawing.path(f"M{zero:.1f} 2v{row * len(names)}", "line axis")
    return drawing.svg()


def heat_map(names: Sequence[str], matrix: Matrix, columns: int, limit: float = 1.0) -> Markup:
    """Colour a matrix from red at -`limit` to blue at `limit`, with the names and numbers that fit."""
    width, count = SIZES[columns][0], len(names)
    names = [shortened(name, 12) for name in names]
    margin = 8 + 1.1 * CHARACTER * max(map(len, names))
    side = min(64.0 if columns > 1 else 34.0, (width - margin) / count)
    drawing = Drawing(width, side * count + margin + _BAR_ROOM)
    shades = ((matrix / limit).clip(-1, 1) * _SHADES).round().astype(int)
    for shade in np.unique(shades).tolist():
        cells = (
            f"M{margin + j * side:.1f} {i * side:.1f}h{side + 0.1:.1f}v{side + 0.1:.1f}h-{side + 0.1:.1f}"
            for i, j in np.argwhere(shades == shade).tolist()
        )
        drawing.fill("".join(cells), _colour(shade))
    _colour_bar(drawing, margin, side * count + margin, min(max(side * count, 120), 300), limit)
    for index in range(0, count, int(np.ceil(11 / side))):
        middle = (index + 0.5) * side
        drawing.text(margin - 4, middle, names[index], "end")
        drawing.text(margin + middle, side * count + 4, names[index], "end", turn=-90)
    for (i, j), value in np.ndenumerate(matrix) if side >= 29 else ():
        style = "white" if abs(value) > 0.65 * limit else "ink"
        drawing.text(margin + (j + 0.5) * side, (i + 0.5) * side, fixed(value, 2), style=style)
    return drawing.svg()


def _colour(shade: int) -> str:
    colour = 247 + ((_BLUE if shade > 0 else _RED) - 247) * abs(shade) // _SHADES
    return "#{:02x}{:02x}{:02x}".format(*colour)


def _colour_bar(drawing: Drawing, left: float, top: float, length: float, limit: float) -> None:
    step = length / (2 * _SHADES + 1)
    for place, shade in enumerate(range(-_SHADES, _SHADES + 1)):
        outline = f"M{left + place * step:.1f} {top:.1f}h{step + 0.1:.1f}v8h-{step + 0.1:.1f}"
        drawing.fill(outline, _colour(shade))
    for share in (-1, 0, 1):
        drawing.text(left + length * (1 + share) / 2, top + 17, f"{share * limit:g}")


def _points(across: Vector, down: Vector) -> list[str]:
    return [f"{x:.1f} {y:.1f}" for x, y in zip(across.tolist(), down.tolist(), strict=True)]


def shortened(name: str, most: int) -> str:
    """Cut a name in the middle, since names of one family differ at their ends."""
    name = visible(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
