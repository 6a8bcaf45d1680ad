"""The distance between two cross-correlation matrices."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import logs_of, with_note, with_step
from neurodyn.geometry.alignment import aligned

_CELL_DIMS = ("trial_type", "term", "other_term")


def ccm_distance(a: Any, b: Any) -> xr.DataArray:
    """The Euclidean distance between two results of `nd.ccm`, with cells matched by name.

    Each pair of terms counts once in each type of trial. A ``model`` dimension is kept, and
    paired by name if both have one. Where cells are NaN, the sum over the others is scaled up to
    the full number, so that a model gains nothing by lacking some; ``n_cells`` says how many count.
    """
    first, second = _matrix(a), _matrix(b)
    cells = [dim for dim in _CELL_DIMS if dim in (*first.dims, *second.dims)]
    first, second = aligned([first, second], "CCMs", cells)
    squares = (ccm_cells(first) - ccm_cells(second)) ** 2
    total, n_cells = squares.sizes["cell"], squares.count("cell")
    distance: Any = np.sqrt(squares.sum("cell") * total / n_cells.where(n_cells > 0))
    distance = distance.rename("distance").assign_coords(n_cells=n_cells)
    distance.attrs = logs_of(a)
    if (n_cells < total).any():
        distance = with_note(
            distance,
            f"Some cells are NaN: as few as {int(n_cells.min())} of {total} were compared, and "
            "the distance is scaled up to all of them.",
        )
    return with_step(distance, "ccm_distance")


def ccm_cells(matrices: xr.DataArray) -> xr.DataArray:
    """Along ``cell``, each pair of terms once in each type of trial, in the order of the names."""
    dims = [dim for dim in _CELL_DIMS if dim in matrices.dims]
    matrices = matrices.transpose(..., *dims)
    *types, rows, columns = (np.argsort(matrices.get_index(dim)) for dim in dims)
    above, beside = np.triu_indices(len(rows), 1)
    cells = matrices.values[..., rows[above], columns[beside]]
    cells = cells[..., types[0], :] if types else cells
    rest = matrices.dims[: -len(dims)]
    coords = {dim: matrices.indexes[dim] for dim in rest if dim in matrices.indexes}
    return xr.DataArray(cells.reshape(*matrices.shape[: len(rest)], -1), coords, (*rest, "cell"))


def _matrix(result: Any) -> xr.DataArray:
    matrix = result["r"] if isinstance(result, xr.Dataset) and "r" in result else result
    if not isinstance(matrix, xr.DataArray) or not {"term", "other_term"} <= set(matrix.indexes):
        raise NeurodynError("ccm_distance compares results of nd.ccm, or their matrices.")
    if set(matrix["term"].values) != set(matrix["other_term"].values):
        raise NeurodynError('Select the same names along "term" and "other_term".')
    return matrix.reset_coords(drop=True)
