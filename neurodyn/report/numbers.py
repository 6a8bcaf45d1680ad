"""The numbers that a figure draws, read from the figure itself so that the two always agree."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import collections, container, patches, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

COLUMNS = [
    *("panel", "panel_title", "x_axis", "y_axis", "element", "kind", "series"),
    *("x", "y", "x_end", "y_end", "value", "x_name", "y_name"),
]
# An element's kind, its artist's label, and its columns.
Element = tuple[str, str, dict[str, Any]]


def figure_numbers(figure: Figure) -> pd.DataFrame:
    """A row for each point, cell, bar or arrow, in the units of its axes."""
    panels = [own for axes in figure.axes for own in (axes, *axes.child_axes)]
    panels = [axes for axes in panels if axes.get_label() != "<colorbar>"]
    tables = [_panel(number, axes) for number, axes in enumerate(panels, start=1)]
    return pd.concat(tables, ignore_index=True).reindex(columns=COLUMNS)


def _panel(number: int, axes: Any) -> pd.DataFrame:
    elements = [*_lines(axes), *_collections(axes), *_images(axes), *_shapes(axes), *_texts(axes)]
    sizes = [max(np.size(column) for column in columns.values()) for *_, columns in elements]
    table = pd.DataFrame(
        {
            "element": np.repeat(np.arange(1, len(sizes) + 1), sizes),
            "kind": np.repeat([kind for kind, _, _ in elements], sizes),
            "series": np.repeat([_name(label) for _, label, _ in elements], sizes),
        }
    )
    for name in ("x", "y", "x_end", "y_end", "value"):
        parts = [
            np.broadcast_to(_floats(columns.get(name, np.nan)), size)
            for (*_, columns), size in zip(elements, sizes, strict=True)
        ]
        table[name] = np.concatenate([[], *parts])
    titles = (axes.get_title(side) for side in ("left", "center", "right"))
    return table.assign(
        panel=number,
        panel_title=" ".join(" ".join(titles).split()),
        x_axis=axes.get_xlabel(),
        y_axis=axes.get_ylabel(),
        x_name=_tick_names(axes.xaxis, table["x"].to_numpy()),
        y_name=_tick_names(axes.yaxis, table["y"].to_numpy()),
    )


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan).ravel()


def _name(label: Any) -> str:
    """Matplotlib gives an unnamed artist a label that starts with an underscore."""
    return "" if label is None or str(label).startswith("_") else str(label)


def _in_data_units(axes: Axes, artist_transform: Any, points: Any, **more: Any) -> dict[str, Any]:
    """Without the coordinate that only places a guide, such as a chance line's x."""
    flags = artist_transform.contains_branch_separately(axes.transData)
    x, y = np.ma.asarray(points, float).reshape(-1, 2).T
    return {"x": x if flags[0] else x * np.nan, "y": y if flags[1] else y * np.nan, **more}


def _lines(axes: Any) -> Iterator[Element]:
    names = {
        id(group.lines[0]): group.get_label()
        for group in axes.containers
        if isinstance(group, container.ErrorbarContainer)
    }
    for line in axes.lines:
        kind = "points" if line.get_linestyle() == "None" else "line"
        label = names.get(id(line), line.get_label())
        if hasattr(line, "get_data_3d"):
            yield kind, label, dict(zip(("x", "y", "value"), line.get_data_3d(), strict=True))
        elif len(line.get_xydata()):
            yield kind, label, _in_data_units(axes, line.get_transform(), line.get_xydata())


def _collections(axes: Any) -> Iterator[Element]:
    for artist in axes.collections:
        label = artist.get_label()
        if isinstance(artist, Quiver):
            x, y = artist.X, artist.Y
            yield "arrows", label, {"x": x, "y": y, "x_end": x + artist.U, "y_end": y + artist.V}
        elif isinstance(artist, collections.QuadMesh):
            corners, values = np.asarray(artist.get_coordinates()), artist.get_array()
            if np.shape(values)[:2] != corners.shape[:2]:
                corners = (corners[1:, 1:] + corners[:-1, :-1]) / 2
            if np.size(values) == corners[..., 0].size:
                yield "cells", label, {"x": corners[..., 0], "y": corners[..., 1], "value": values}
        elif isinstance(artist, collections.PathCollection):
            points, values = artist.get_offsets(), artist.get_array()
            shade = {} if values is None else {"value": values}
            if len(points):
                transform = artist.get_offset_transform()
                yield "points", label, _in_data_units(axes, transform, points, **shade)
        else:
            yield from _paths(axes, artist)


def _paths(axes: Any, artist: Any) -> Iterator[Element]:
    label, transform = artist.get_label(), artist.get_transform()
    paths = [path.vertices for path in artist.get_paths() if len(path.vertices)]
    if paths and all(len(path) == 2 for path in paths):
        start, end = (_in_data_units(axes, transform, own) for own in np.stack(paths, axis=1))
        yield "segments", label, start | {"x_end": end["x"], "y_end": end["y"]}
    else:
        kind = "line" if isinstance(artist, collections.LineCollection) else "outline"
        yield from ((kind, label, _in_data_units(axes, transform, path)) for path in paths)


def _images(axes: Any) -> Iterator[Element]:
    for image in axes.images:
        values = image.get_array()
        if values.ndim == 2:
            left, right, *ends = image.get_extent()
            first, last = ends[::-1] if image.origin == "upper" else ends
            rows, columns = ((np.arange(size) + 0.5) / size for size in values.shape)
            x, y = np.meshgrid(left + (right - left) * columns, first + (last - first) * rows)
            yield "cells", image.get_label(), {"x": x, "y": y, "value": values}


def _shapes(axes: Any) -> Iterator[Element]:
    """A bar runs from (x_end, y_end) at its base to (x, y) at its tip."""
    for group in axes.containers:
        if isinstance(group, container.BarContainer) and len(group):
            x, y, width, height = np.array([bar.get_bbox().bounds for bar in group]).T
            if group.orientation == "horizontal":
                columns = {"x": x + width, "y": y + height / 2, "x_end": x, "value": width}
            else:
                columns = {"x": x + width / 2, "y": y + height, "y_end": y, "value": height}
            yield "bars", _name(group.get_label()) or group[0].get_label(), columns
    for shape in axes.patches:
        if isinstance(shape, patches.StepPatch):
            values, edges, _ = shape.get_data()
            yield "steps", shape.get_label(), {"x": edges[:-1], "x_end": edges[1:], "y": values}
        elif isinstance(shape, patches.Polygon):
            columns = _in_data_units(axes, shape.get_transform(), shape.get_xy())
            yield "outline", shape.get_label(), columns


def _texts(axes: Any) -> Iterator[Element]:
    for text in axes.texts:
        if text.get_text():
            place = _in_data_units(axes, text.get_transform(), text.get_unitless_position())
            yield "text", text.get_text(), place


def _tick_names(axis: Any, positions: np.ndarray) -> Any:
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
