"""The similarity of two RDMs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_option
from neurodyn.core.history import Data, merged_logs, with_note, with_step
from neurodyn.geometry.alignment import aligned
from neurodyn.geometry.rdm_input import PAIR, Rdms, as_rdms, matched
from neurodyn.geometry.rdm_similarity import LEAST_PAIRS, METHODS, similarity, upper_triangle


def compare_rdms(a: Any, b: Any, *, method: str = "spearman") -> xr.DataArray:
    """How alike two RDMs are, over the pairs of conditions that both have.

    Parameters
    ----------
    a, b
        Results of `nd.rdm`, or square DataArrays or DataFrames whose labels name the conditions.
        Plain square arrays, or their upper triangles, will do if neither has labels. A list or
        mapping of RDMs gives a dimension ``subject`` for ``a``, and ``candidate`` for ``b``.
    method
        ``"spearman"``, ``"pearson"``, ``"kendall"`` (tau-b), ``"kendall_a"`` or ``"cosine"``.

    Returns
    -------
    The similarity, along any further dimensions of either, with the coordinate ``n_pairs``.

    Examples
    --------
    >>> result = compare_rdms([1, 2, 3, 4, 5, 6], [2, 3, 4, 5, 9, 7])
    >>> round(float(result), 2), int(result["n_pairs"])
    (0.94, 6)
    """
    check_option("method", method, METHODS)
    both = matched([as_rdms(a, "subject"), as_rdms(b, "candidate")])
    first, second, dims, coords = side_by_side(*both)
    found, n_pairs = similarity(upper_triangle(first), upper_triangle(second), method)
    result = xr.DataArray(found, coords | {"n_pairs": (dims, n_pairs)}, dims, "similarity")
    return with_step(with_remarks(result, both, found, n_pairs), "compare_rdms", method=method)


def side_by_side(a: Rdms, b: Rdms) -> tuple[np.ndarray, np.ndarray, list[Any], dict[Any, Any]]:
    """Matched RDMs as arrays that broadcast, with the leading dimensions and their coordinates."""
    arrays = aligned([a.matrices, b.matrices], "RDMs")
    dims = list(dict.fromkeys(dim for array in arrays for dim in array.dims[:-2]))
    dims.sort(key=lambda dim: (dim != "model", dim == "time"))
    first, second = (array.variable.set_dims([*dims, *PAIR]).values for array in arrays)
    return first, second, dims, {**arrays[1].coords.variables, **arrays[0].coords.variables}


def with_remarks(
    result: Data, sources: Sequence[Rdms], found: np.ndarray, n_pairs: np.ndarray
) -> Data:
    """Add the sources' logs, and say which pairs and similarities are missing."""
    if n_pairs.max() < LEAST_PAIRS:
        raise NeurodynError(
            f"The RDMs have {n_pairs.max()} pairs of conditions in common that are not NaN. "
            f"Comparing them needs {LEAST_PAIRS} or more."
        )
    notes = [note for rdms in sources for note in rdms.notes]
    size = sources[0].matrices.shape[-1]
    if n_pairs.min() < (possible := size * (size - 1) // 2):
        used = " to ".join(map(str, sorted({int(n_pairs.min()), int(n_pairs.max())})))
        notes.append(f"The RDMs were compared on {used} of {possible} pairs; the rest hold NaN.")
    if np.isnan(found).any():
        notes.append(
            f"{np.isnan(found).sum()} of {found.size} similarities are NaN: an RDM is constant "
            f"over the shared pairs, or there are fewer than {LEAST_PAIRS}."
        )
    result = result.assign_attrs(merged_logs([source.logs for source in sources]))
    for note in dict.fromkeys(notes):
        result = with_note(result, note)
    return result
