"""The look of every figure."""

import functools
import io
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#B8A900")
GREY = "#8A8F98"
WIDTH = 9.0

_SETTINGS: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    # A label such as "$10 or $30" is text, not a formula. So give log axes plain tick labels.
    "text.parse_math": False,
}


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in the package's style, leaving the user's own matplotlib settings alone."""

    @functools.wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_SETTINGS):
            figure = draw(*args, **kwargs)
            for axes in figure.axes:
                # Tick labels come into being on first use, and should do so in this style.
                axes.get_xticklabels()
                axes.get_yticklabels()
            return figure

    return wrapper


class _Figure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def grid(
    rows: int = 1, columns: int = 1, *, height: float = 2.8, width: float = WIDTH, **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its 2-D array of axes. ``height`` is of one row, in inches."""
    figure = _Figure(figsize=(width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def wrapped(count: int, columns: int, **options: Any) -> tuple[Figure, np.ndarray]:
    """A `grid` with just so many axes, as a flat array, in rows of ``columns``."""
    figure, axes = grid(-(-count // columns), columns, **options)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, axes.ravel()[:count]


def colours(count: int) -> list[Any]:
    """One colour for each of so many classes."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(mpl.colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def as_png(figure: Figure) -> bytes:
    """The figure as it goes into a report."""
    return _saved(figure, format="png", dpi=130)


def as_svg(figure: Figure) -> bytes:
    """The figure for a paper: its text stays editable, and the same figure gives the same file."""
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "neurodyn"}):
        return _saved(figure, format="svg", dpi=200, metadata={"Date": None, "Creator": "neurodyn"})


def _saved(figure: Figure, **options: Any) -> bytes:
    stream = io.BytesIO()
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, **options)
    return stream.getvalue()
