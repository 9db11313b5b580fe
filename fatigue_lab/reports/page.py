"""Self-contained HTML pages, and the figures in them."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
import numpy as np
from rich.cells import cell_len

from fatigue_lab import __version__
from fatigue_lab.wording import SIMULATED

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STYLE = {
    "font.size": 9,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "svg.fonttype": "none",  # Text stays text.
    "svg.hashsalt": "fatigue-lab",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A label with dollar signs stays text.
    "axes.formatter.use_mathtext": False,
}
_DPI, _PAGE_DPI = 130, 106
# In widths of a digit: a page of 1,000 px, the space between columns, and a word that may break.
_PAGE_WIDTH, _GAP, _LONG_WORD = 111, 2, 18
_NO_FONT = (
    "The PNG figures can't show some letters of your names. The page and the SVG files leave them "
    "to the browser. For PNG, install a font that has them, such as Noto Sans, and Matplotlib 3.11 "
    "or later."
)
_NUMBER = re.compile(r"[-+<\d. eto]*")


@dataclass(frozen=True)
class Picture:
    """`width` is in pixels of the page. A browser may draw the `undrawn` letters of the PNG."""

    name: str
    title: str
    caption: str
    png: bytes
    svg: bytes
    width: int
    undrawn: str

    @property
    def source(self) -> str:
        if self.undrawn:
            return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


class Gallery:
    """Collects a report's figures, and adds to its `notes`. Those of simulated data are stamped."""

    def __init__(self, simulated: bool, notes: list[str]) -> None:
        self.pictures: list[Picture] = []
        self._simulated = simulated
        self._notes = notes

    @contextmanager
    def figure(
        self, name: str, title: str, caption: str, size: tuple[float, float]
    ) -> Iterator[Any]:
        import matplotlib
        from matplotlib.figure import Figure

        from fatigue_lab.reports.fonts import supply_fonts

        with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
            figure = Figure(size, _DPI, layout="constrained")
            yield figure
            if self._simulated:
                figure.supxlabel("simulated data", x=0.995, ha="right", color="0.45", size=8)
            undrawn = supply_fonts(figure)
            png, svg = _rendered(figure)
        width = round(_PAGE_DPI * figure.get_figwidth())
        self.pictures.append(Picture(name, title, caption, png, svg, width, undrawn))
        if undrawn and _NO_FONT not in self._notes:
            self._notes.insert(0, _NO_FONT)

    @contextmanager
    def axes(self, name: str, title: str, caption: str, size: tuple[float, float]) -> Iterator[Any]:
        """Give the axes of a figure that has only one."""
        with self.figure(name, title, caption, size) as figure:
            yield figure.subplots()

    @contextmanager
    def panels(
        self, name: str, title: str, caption: str, count: int, width: float, margin: float
    ) -> Iterator[Any]:
        """Give a grid with room for `count` axes, four to a row, that share their y axis."""
        rows, columns = -(-count // 4), min(count, 4)
        with self.figure(name, title, caption, (width * columns + margin, 2.6 * rows)) as figure:
            grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
            for axes in grid.flat[count:]:
                axes.axis("off")
            yield grid

    @property
    def files(self) -> dict[str, bytes]:
        pairs = ((each.name, {"png": each.png, "svg": each.svg}) for each in self.pictures)
        return {f"figures/{name}.{kind}": own[kind] for name, own in pairs for kind in own}


def _rendered(figure: Any) -> tuple[bytes, bytes]:
    """Return a PNG and an SVG file. With any layout engine, even "none", each is drawn twice."""
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)
    png, svg = io.BytesIO(), io.BytesIO()
    figure.savefig(png, dpi=_DPI, metadata={"Software": None})
    figure.savefig(svg, format="svg", dpi=_DPI, metadata={"Date": None, "Creator": None})
    return png.getvalue(), svg.getvalue()


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def label_cells(axes: Any, image: Any, table: np.ndarray) -> None:
    """Write each value on its cell of a viridis `image`, in an ink that shows there."""
    for (row, column), value in np.ndenumerate(table):
        text = "" if np.isnan(value) else f"{value:.2f}"
        ink = "black" if image.norm(value) > 0.6 else "white"
        axes.text(column, row, text, ha="center", va="center", color=ink, size=8)


def grid_shape(count: int) -> tuple[int, int]:
    """Return the rows and columns for so many time lines."""
    columns = 1 + (count > 2) + (count > 8)
    return -(-count // columns), columns


def only_first(most: int, count: int, things: str, file: str) -> str:
    """Return a sentence for a caption, if a figure has room for only some of its things."""
    if count <= most:
        return ""
    return f" Only the first {most} of {count} {things} are drawn; {file} has them all."


def numeric_columns(rows: Sequence[Sequence[str]]) -> list[bool]:
    """Tell which columns align right. The first names the row, even by a number."""
    columns = enumerate(zip(*rows, strict=True))
    return [index > 0 and all(map(_NUMBER.fullmatch, cells)) for index, cells in columns]


def least_widths(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[int]:
    """Return how narrow each column may get on a page. Text wraps, and numbers don't."""
    widths = []
    columns = zip(headings, numeric_columns(rows), zip(*rows, strict=True), strict=True)
    for heading, numeric, cells in columns:
        words = cells if numeric else " ".join(cells).split()
        bold = [cell_len(word) + 1 for word in heading.split()]
        longest = max([*bold, *map(cell_len, words)], default=0)
        widths.append(min(longest, _LONG_WORD))
    return widths


def table_parts(widths: Sequence[int], rows: Sequence[Sequence[str]]) -> list[list[int]]:
    """Split columns into tables that fit a page. Each repeats those that tell the rows apart."""
    keys = [0]
    for column in range(1, min(3, len(widths))):
        if len({tuple(row[:column]) for row in rows}) < len(rows):
            keys.append(column)
    parts = [[*keys]]
    for column in range(len(keys), len(widths)):
        if sum(widths[each] + _GAP for each in (*parts[-1], column)) > _PAGE_WIDTH:
            parts.append([*keys])
        parts[-1].append(column)
    return parts


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fatigue_lab.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {
        "version": __version__,
        "SIMULATED": SIMULATED,
        "numeric": numeric_columns,
        "least_widths": least_widths,
        "table_parts": table_parts,
    }
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
