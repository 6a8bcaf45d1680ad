"""What a figure calls the things that it draws."""

from typing import Any

import numpy as np
from matplotlib import colors, container, ticker
from matplotlib.lines import Line2D


def series_names(axes: Any, artists: list[Any]) -> list[str]:
    """Each artist's own label, or else the one entry of the legend that looks like it."""
    labels = {
        id(part): _own_label(group)
        for group in axes.containers
        if isinstance(group, container.ErrorbarContainer)
        for part in group.get_children()
    }
    entries = _legend_entries(axes)
    return [
        _own_label(artist) or labels.get(id(artist)) or _lookalike(artist, entries)
        for artist in artists
    ]


def _own_label(artist: Any) -> str:
    """Matplotlib gives an unnamed artist a label that starts with an underscore."""
    label = artist.get_text() if hasattr(artist, "get_text") else artist.get_label()
    return "" if label is None or str(label).startswith("_") else str(label)


def _legend_entries(axes: Any) -> list[tuple[str, Any]]:
    legends = [axes.get_legend()] if axes.get_legend() else axes.figure.legends
    return [
        (text.get_text(), handle)
        for legend in legends
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)
    ]


def _lookalike(artist: Any, entries: list[tuple[str, Any]]) -> str:
    colour = _colour(artist)
    alike = [(name, handle) for name, handle in entries if colour and _colour(handle) == colour]
    # Greys also draw guides, so there the colour alone proves nothing.
    if alike and (len(alike) > 1 or np.ptp(colour) < 0.1):
        alike = [(name, handle) for name, handle in alike if _stroke(handle) == _stroke(artist)]
    return alike[0][0] if len(alike) == 1 else ""


def _colour(artist: Any) -> tuple[float, ...]:
    """Its one colour, or nothing if it has none or several."""
    artist = artist[0] if isinstance(artist, container.BarContainer) else artist
    for part in ("color", "facecolor", "edgecolor"):
        if hasattr(artist, f"get_{part}"):
            found = colors.to_rgba_array(getattr(artist, f"get_{part}")())
            found = np.unique(found[found[:, 3] > 0, :3], axis=0)
            if len(found):
                return tuple(found[0].round(3)) if len(found) == 1 else ()
    return ()


def _stroke(artist: Any) -> Any:
    return (artist.get_linestyle(), artist.get_marker()) if isinstance(artist, Line2D) else None


def tick_names(axis: Any, positions: np.ndarray) -> Any:
    """On an axis of categories, the name of the one that each position belongs to."""
    ticks = np.asarray(axis.get_majorticklocs(), float)
    numeric = isinstance(axis.get_major_formatter(), ticker.ScalarFormatter)
    if numeric or axis.get_scale() != "linear" or not ticks.size:
        return ""
    names = np.array([*axis.get_major_formatter().format_ticks(axis.get_majorticklocs()), ""])
    unique, where = np.unique(positions, return_inverse=True)
    distances = np.abs(unique[:, None] - ticks)
    nearest = np.where(distances.min(axis=1) < 0.5, distances.argmin(axis=1), -1)
    return names[nearest][where]
