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
_DPI = 130
_NUMBER = re.compile(r"[-+<\d. eto]*")


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    png: bytes = b""
    svg: bytes = b""

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


class Gallery:
    """Collects a report's figures. Each is stamped if it shows simulated data."""

    def __init__(self, simulated: bool) -> None:
        self.pictures: list[Picture] = []
        self._simulated = simulated

    @contextmanager
    def figure(
        self, name: str, title: str, caption: str, size: tuple[float, float]
    ) -> Iterator[Any]:
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
            figure = Figure(size, _DPI, layout="constrained")
            yield figure
            if self._simulated:
                figure.supxlabel("simulated data", x=0.995, ha="right", color="0.45", size=8)
            png, svg = _rendered(figure)
        self.pictures.append(Picture(name, title, caption, png, svg))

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
    figure.savefig(svg, format="svg", dpi=300, metadata={"Date": None, "Creator": None})
    return png.getvalue(), svg.getvalue()


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def label_cells(axes: Any, image: Any, table: np.ndarray) -> None:
    """Write each value on its cell of a viridis `image`, in an ink that shows there."""
    for (row, column), value in np.ndenumerate(table):
        text = "" if np.isnan(value) else f"{value:.2f}"
        ink = "black" if image.norm(value) > 0.6 else "white"
        axes.text(column, row, text, ha="center", va="center", color=ink, size=8)


def clipped(text: str, most: int = 24) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def numeric_columns(rows: Sequence[Sequence[str]]) -> list[bool]:
    """Tell which columns align right. The first names the row, even by a number."""
    columns = enumerate(zip(*rows, strict=True))
    return [index > 0 and all(map(_NUMBER.fullmatch, cells)) for index, cells in columns]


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
    }
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
