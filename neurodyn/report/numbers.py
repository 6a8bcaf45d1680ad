"""The numbers that a figure draws, read from the figure itself so that the two always agree."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import collections, container, patches
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

from neurodyn.report.legends import series_names, tick_names

COLUMNS = [
    *("panel", "panel_title", "x_axis", "y_axis", "element", "kind", "series"),
    *("x", "y", "x_end", "y_end", "value", "x_name", "y_name"),
]
# An element's kind, its artist, and its columns.
Element = tuple[str, Any, dict[str, Any]]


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
            "series": np.repeat(series_names(axes, [artist for _, artist, _ in elements]), sizes),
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
        x_name=tick_names(axes.xaxis, table["x"].to_numpy()),
        y_name=tick_names(axes.yaxis, table["y"].to_numpy()),
    )


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan).ravel()


def _in_data_units(axes: Axes, artist_transform: Any, points: Any, **more: Any) -> dict[str, Any]:
    """Without the coordinate that only places a guide, such as a chance line's x."""
    flags = artist_transform.contains_branch_separately(axes.transData)
    x, y = _floats(points).reshape(-1, 2).T
    return {"x": x if flags[0] else x * np.nan, "y": y if flags[1] else y * np.nan, **more}


def _between(axes: Axes, artist_transform: Any, starts: Any, ends: Any) -> dict[str, Any]:
    end = _in_data_units(axes, artist_transform, ends)
    return _in_data_units(axes, artist_transform, starts, x_end=end["x"], y_end=end["y"])


def _lines(axes: Any) -> Iterator[Element]:
    for line in axes.lines:
        kind = "points" if line.get_linestyle() == "None" else "line"
        if hasattr(line, "get_data_3d"):
            yield kind, line, dict(zip(("x", "y", "value"), line.get_data_3d(), strict=True))
        elif len(line.get_xydata()):
            yield kind, line, _in_data_units(axes, line.get_transform(), line.get_xydata())


def _collections(axes: Any) -> Iterator[Element]:
    for artist in axes.collections:
        if isinstance(artist, Quiver):
            x, y, u, v = (_floats(own) for own in (artist.X, artist.Y, artist.U, artist.V))
            yield "arrows", artist, {"x": x, "y": y, "x_end": x + u, "y_end": y + v}
        elif isinstance(artist, collections.QuadMesh):
            corners = np.asarray(artist.get_coordinates())
            values: Any = artist.get_array()
            if np.shape(values)[:2] != corners.shape[:2]:
                corners = (corners[1:, 1:] + corners[:-1, :-1]) / 2
            if np.size(values) == corners[..., 0].size:
                yield "cells", artist, {"x": corners[..., 0], "y": corners[..., 1], "value": values}
        elif isinstance(artist, collections.PathCollection):
            points: Any = artist.get_offsets()
            colours = artist.get_array()
            shade = {} if colours is None else {"value": colours}
            if len(points):
                transform = artist.get_offset_transform()
                yield "points", artist, _in_data_units(axes, transform, points, **shade)
        else:
            yield from _paths(axes, artist)


def _paths(axes: Any, artist: Any) -> Iterator[Element]:
    transform = artist.get_transform()
    paths = [path.vertices for path in artist.get_paths() if len(path.vertices)]
    if paths and all(len(path) == 2 for path in paths):
        yield "segments", artist, _between(axes, transform, *np.stack(paths, axis=1))
    else:
        kind = "line" if isinstance(artist, collections.LineCollection) else "outline"
        yield from ((kind, artist, _in_data_units(axes, transform, path)) for path in paths)


def _images(axes: Any) -> Iterator[Element]:
    for image in axes.images:
        values = image.get_array()
        if values.ndim == 2:
            left, right, *ends = image.get_extent()
            first, last = ends[::-1] if image.origin == "upper" else ends
            rows, columns = ((np.arange(size) + 0.5) / size for size in values.shape)
            x, y = np.meshgrid(left + (right - left) * columns, first + (last - first) * rows)
            yield "cells", image, {"x": x, "y": y, "value": values}


def _shapes(axes: Any) -> Iterator[Element]:
    """A bar runs from (x_end, y_end) at its base to (x, y) at its tip."""
    for group in axes.containers:
        if isinstance(group, container.BarContainer) and len(group):
            x, y, width, height = np.array([bar.get_bbox().bounds for bar in group]).T
            if group.orientation == "horizontal":
                columns = {"x": x + width, "y": y + height / 2, "x_end": x, "value": width}
            else:
                columns = {"x": x + width / 2, "y": y + height, "y_end": y, "value": height}
            yield "bars", group, columns
    bars = {id(bar) for group in axes.containers for bar in group.get_children()}
    for shape in axes.patches:
        if isinstance(shape, patches.StepPatch):
            values, edges, _ = shape.get_data()
            yield "steps", shape, {"x": edges[:-1], "x_end": edges[1:], "y": values}
        elif isinstance(shape, patches.Rectangle) and id(shape) not in bars:
            corners = shape.get_bbox().get_points()
            yield "box", shape, _between(axes, shape.get_data_transform(), *corners)
        elif isinstance(shape, patches.Polygon):
            columns = _in_data_units(axes, shape.get_transform(), shape.get_xy())
            yield "outline", shape, columns


def _texts(axes: Any) -> Iterator[Element]:
    for text in axes.texts:
        if text.get_text():
            place = _in_data_units(axes, text.get_transform(), text.get_unitless_position())
            yield "text", text, place
