"""How figures look: each method's colour, the page's type, and panels with one legend."""

import functools
import io
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from ...common.text import printable
from ...engine.store.manifest import StoredMethod
from ...experiments.spec.stored import naming_key
from ..tables.table import Notation

WIDTH = 7.0  # inches: a page's full text width
INK = "#222222"
REFERENCE: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 3)), "linewidth": 0.8}
SHADE = "#d4d4d4"

# Okabe and Ito's colours for the standard methods, then Tol's muted ones. Markers tell them apart in grey.
_STANDARD = {
    "wgan": ("#0072b2", "o"),
    "wgan-paper": ("#56b4e9", "s"),
    "exact": ("#009e73", "D"),
    "cdf-l2": ("#e69f00", "^"),
    "quantile": ("#d55e00", "v"),
    "uniform": ("#777777", "x"),
}
_OTHERS = (
    *(("#cc79a7", "P"), ("#332288", "<"), ("#999933", ">"), ("#882255", "p")),
    *(("#117733", "h"), ("#aa4499", "*"), ("#000000", "d"), ("#44aa99", "X")),
)
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vP<>"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_NAME = 40
_DPI = 250
FONT = "DejaVu Sans"  # ships with matplotlib, so figures look the same everywhere
_RC = {
    "font.family": FONT,
    "font.size": 8,
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,
    "figure.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ebebeb",
    "grid.linewidth": 0.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@dataclass(frozen=True)
class Look:
    colour: str
    marker: str
    dashes: str
    layer: float  # earlier methods lie on top

    def line(self, **changes: Any) -> dict[str, Any]:
        """Keywords for `plot`. Open markers let methods that coincide show through each other."""
        usual = {"color": self.colour, "marker": self.marker, "linestyle": self.dashes, "fillstyle": "none"}
        return usual | {"zorder": self.layer} | changes


@dataclass(frozen=True)
class Chart:
    """`name` is the stem of its files, so any part that a user named goes through `file_stem`."""

    name: str
    title: str
    caption: str
    figure: Figure

    def files(self) -> dict[str, bytes]:
        """The figure as "png" and "pdf", with no date inside, so that equal runs give equal files."""
        png, pdf = io.BytesIO(), io.BytesIO()
        _lay_out(self.figure)
        self.figure.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
        self.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def _lay_out(figure: Figure) -> None:
    """Place the panels and their labels once, or else each file would do it again."""
    figure.set_dpi(_DPI)  # text is measured once for each resolution
    axes = [axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)]
    for axis in axes:
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    for axis in axes:
        if axis.get_label_text() and axis.label.get_visible():
            axis.get_tightbbox()  # which moves the label clear of the ticks
            to_panel = axis.label.get_transform() + axis.axes.transAxes.inverted()
            axis.set_label_coords(*to_panel.transform(axis.label.get_position()))


def house_style() -> AbstractContextManager[None]:
    """Settings to draw and save under, whatever the caller's own are."""
    return matplotlib.style.context(["default", _RC])


def looks(methods: Sequence[StoredMethod]) -> dict[str, Look]:
    """A colour for each name in the spec. The members of a method's own grid differ in marker and dashes."""
    families = {method.family: method.settings[naming_key(method.settings)] for method in methods}
    unclaimed = {name: look for name, look in _STANDARD.items() if name not in families}
    others = itertools.cycle(_OTHERS)
    found: dict[str, Look] = {}
    for family, solver in families.items():
        colour, marker = _STANDARD.get(family) or unclaimed.pop(solver, None) or next(others)
        members = (method.name for method in methods if method.family == family)
        markers = itertools.cycle(marker + _MARKERS.replace(marker, ""))
        patterns = itertools.cycle(_DASHES[::-1] if solver == "uniform" else _DASHES)  # a baseline, so dotted
        for name, dashes, shape in zip(members, patterns, markers, strict=False):
            found[name] = Look(colour, shape, dashes, 3 - len(found) / len(methods))
    return {method.name: found[method.name] for method in methods}


def label(text: str, longest: int = _LONGEST_NAME) -> str:
    """Text for a figure: our symbols typeset; a name shortened, and spelt out where the font fails it."""
    if isinstance(text, Notation):
        return "".join(base + index.translate(_SUBSCRIPTS) for base, index in text.pieces())
    spelt = "".join(char if ord(char) in _glyphs() else f"[U+{ord(char):04X}]" for char in printable(text))
    half = longest // 2
    return spelt if len(spelt) <= longest else f"{spelt[:half]}…{spelt[-half:]}"


def file_stem(name: str) -> str:
    """A user's name, with nothing in it that a path or a page would read as more than a name."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda found: f"_{ord(found[0]):x}", name)


def settings_label(name: str) -> str:
    """A name such as "n=300,epsilon=0.01" with a line for each setting, to suit a narrow panel."""
    return "\n".join(label(part).replace("=", " = ") for part in name.split(","))


def panels(count: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """That many panels in rows of `columns`, each `height` inches high. A lone panel is narrower."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH if count > 1 else 0.7 * WIDTH, rows * height + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for position in range(count, len(axes)):
        axes[position].remove()
        axes[position - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def columns_for(count: int) -> int:
    """Three panels a row, unless four fill their rows better."""
    return 4 if count % 4 == 0 or count == 7 else 3


def legend(figure: Figure, entries: Mapping[str, Look | Artist]) -> None:
    """One legend above all panels, in as many columns as fit."""
    names = [label(name) for name in entries]
    handles = [Line2D([], [], **each.line()) if isinstance(each, Look) else each for each in entries.values()]
    width = figure.get_figwidth()
    if sum(0.55 + 0.065 * len(name) for name in names) > width:
        most = max(1, int(width / (0.55 + 0.065 * max(map(len, names)))))
        rows = math.ceil(len(names) / most)
    else:
        rows = 1
    figure.set_figheight(figure.get_figheight() + 0.17 * rows)
    # Matplotlib drops labels that start with an underscore, so the names go in afterwards.
    box = figure.legend(
        handles,
        ["-"] * len(names),
        loc="outside upper center",
        ncols=math.ceil(len(names) / rows),
        columnspacing=1.4,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)


def plain_log_ticks(axis: Axis, most: int = 6) -> None:
    """Label a logarithmic axis with plain numbers. Call it once the data are drawn."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.1 else (1,), numticks=most))
    as_powers = decades >= 0.7 and (low < 1e-4 or high > 1e5)
    axis.set_major_formatter(lambda value, _: _as_power(value) if as_powers else f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _as_power(value: float) -> str:
    mantissa, _, power = f"{value:.0e}".partition("e")
    raised = str(int(power)).translate(_SUPERSCRIPTS)
    return f"10{raised}" if mantissa == "1" else f"{mantissa}·10{raised}"


@functools.cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())
