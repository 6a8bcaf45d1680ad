"""How well any model could match RDMs that are as noisy as these."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_option, listing
from neurodyn.core.history import with_step
from neurodyn.geometry.rdm_comparison import with_remarks
from neurodyn.geometry.rdm_input import PAIR, as_rdms
from neurodyn.geometry.rdm_similarity import (
    METHODS,
    ranks,
    similarity,
    unit_vectors,
    upper_triangle,
)


def noise_ceiling(rdms: Any, *, method: str = "spearman", over: str = "subject") -> xr.Dataset:
    """Bounds on the mean similarity that the true RDM would have with these subjects' RDMs.

    Only the pairs of conditions that every subject has count.

    Parameters
    ----------
    rdms
        A list or mapping with one RDM per subject, in any form that `nd.compare_rdms` takes, a
        3-D array, or a DataArray with the dimension ``over``.
    method
        As in `nd.compare_rdms`.

    Returns
    -------
    ``lower``, each subject against the pool of the others, and ``upper``, each against the pool
    of all, with the coordinate ``n_pairs``. Further dimensions, such as ``time``, are kept.

    Examples
    --------
    >>> distances = np.abs(np.subtract.outer([0, 1, 3, 7], [0, 1, 3, 7]))
    >>> round(noise_ceiling([distances, distances**2])["lower"].item(), 6)
    1.0
    """
    check_option("method", method, METHODS)
    source = as_rdms(rdms, over)
    matrices = source.matrices
    if matrices.sizes.get(over, 1) < 2:
        raise NeurodynError(
            "A noise ceiling needs the RDMs of two subjects or more. Give a list of them, or name "
            f"their dimension with over=. Further dimensions: {listing(matrices.dims[:-2])}."
        )
    matrices = matrices.transpose(over, ..., *PAIR)
    lower, upper, n_pairs = ceiling_bounds(upper_triangle(matrices.values), method)
    dims = matrices.dims[1:-2]
    coords = {name: v for name, v in matrices.coords.variables.items() if over not in v.dims}
    result = xr.Dataset(
        {"lower": (dims, lower), "upper": (dims, upper)}, coords | {"n_pairs": (dims, n_pairs)}
    )
    result = with_remarks(result, [source], lower, n_pairs)
    return with_step(result, "noise_ceiling", method=method, over=over)


def ceiling_bounds(vectors: np.ndarray, method: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lower and upper bound, and the pairs used, from ``(subject, ..., pair)``."""
    missing = np.isnan(vectors).any(axis=0)
    vectors = np.where(missing, np.nan, vectors)
    # Pooled on the scale on which the method compares them, so that each subject counts alike.
    scaled = unit_vectors(vectors, method) if method in ("pearson", "cosine") else ranks(vectors)
    pool = scaled.sum(axis=0)
    lower, _ = similarity(vectors, pool - scaled, method)
    upper, _ = similarity(vectors, pool, method)
    return lower.mean(axis=0), upper.mean(axis=0), (~missing).sum(axis=-1)
