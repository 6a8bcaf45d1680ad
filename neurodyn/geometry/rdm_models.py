"""Model RDMs that follow from the conditions' labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, did_you_mean, listing
from neurodyn.geometry.rdm_input import PAIR, Rdms, label_coordinate


def label_models(
    data: Rdms, categorical: str | Sequence[str], graded: str | Sequence[str]
) -> dict[str, Rdms]:
    """For each label, 0 where it is the same and 1 elsewhere, or the size of its difference."""
    models = {}
    for label in [categorical] if isinstance(categorical, str) else categorical:
        codes, _ = pd.factorize(_values(data, label))
        distances = np.where(codes[:, None] == codes, 0.0, 1.0)
        models[f"same {label}"] = np.where(np.outer(codes >= 0, codes >= 0), distances, np.nan)
    for label in [graded] if isinstance(graded, str) else graded:
        column = _values(data, label)
        if not pd.api.types.is_numeric_dtype(column):
            raise NeurodynError(
                f'A graded model needs numbers, and "{label}" holds text. Make it categorical.'
            )
        values = column.to_numpy(dtype=float)
        models[f"similar {label}"] = np.abs(values[:, None] - values)
    for name, distances in models.items():
        pairs = distances[np.triu_indices(len(distances), 1)]
        if len(np.unique(pairs[~np.isnan(pairs)])) < 2:
            raise NeurodynError(
                f'The model "{name}" gives every pair of conditions one distance, so it predicts '
                "nothing. Use a label that some conditions share, or add a second label to by."
            )
    return {
        name: Rdms(xr.DataArray(distances, dims=PAIR), data.names, data.by)
        for name, distances in models.items()
    }


def _values(data: Rdms, label: str) -> pd.Series:
    table = pd.DataFrame() if data.labels is None else data.labels
    name = label_coordinate(label) if label_coordinate(label) in table else label
    # Several subjects each bring their own rows, and must agree.
    known = table[name].dropna().groupby(level=0) if name in table else None
    if known is None or known.nunique().max() > 1:
        options = [column for column in table if column not in (name, *PAIR)]
        raise NeurodynError(
            f'"{label}" is no label with one value in each condition.'
            f"{did_you_mean(label, options)} Add it to by, or use one of: {listing(options)}."
        )
    return known.first() if data.names is None else known.first().reindex(data.names)
