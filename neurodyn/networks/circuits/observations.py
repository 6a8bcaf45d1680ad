"""Trials reduced to what a circuit's error depends on. Those with equal inputs share one path."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import finite_or_nan
from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.features import feature_values, observed_lengths
from neurodyn.networks.circuits.inputs import inputs_of


@dataclass(frozen=True)
class Trials:
    """One session's ``(trial, feature, time)``, and its ``(trial, input, time)``."""

    values: np.ndarray
    inputs: np.ndarray

    def where(self, kept: np.ndarray) -> "Trials":
        return Trials(self.values[kept], self.inputs[kept])


def read_trials(
    sessions: list[xr.DataArray], inputs: Any, names: list[str] | None = None
) -> tuple[list[str], list[Trials]]:
    """The inputs' names, which must be ``names`` if given, and each session's checked arrays."""
    if "model" in sessions[0].dims:
        raise NeurodynError(
            "A circuit belongs to one model. Use fit_each, or choose activity.isel(model=0)."
        )
    each = inputs if isinstance(inputs, list | tuple) else [inputs] * len(sessions)
    shared_array = len(sessions) > 1 and isinstance(inputs, np.ndarray | xr.DataArray)
    if len(each) != len(sessions) or shared_array:
        raise NeurodynError(
            f"Give the inputs as pulses, as one array for one session, or as a list with one "
            f"array for each of the sessions, of which there are {len(sessions)}."
        )
    found = [inputs_of(session, own) for session, own in zip(sessions, each, strict=True)]
    names, trials = names or found[0][0], []
    for session, (own_names, drive) in zip(sessions, found, strict=True):
        if sorted(own_names) != sorted(names):
            raise NeurodynError(
                f"Expected the inputs {listing(names)}, not {listing(own_names)}. Name them alike "
                "in every session and call."
            )
        values = finite_or_nan(feature_values(session))
        drive = drive[:, [own_names.index(name) for name in names]]
        lengths = observed_lengths(~np.isnan(values).all(axis=1))
        unknown = ~np.isfinite(drive)
        needed = np.arange(values.shape[-1]) < lengths[:, None, None]
        if (lost := (unknown & needed).any(axis=(1, 2))).any():
            raise NeurodynError(
                f"An input is missing or infinite in trials "
                f"{listing(session['trial'].values[lost], 6)}. Drop them, or make it 0."
            )
        trials.append(Trials(values, np.where(unknown, 0, drive)))
    return names, trials


def split_trials(
    sessions: list[xr.DataArray], trials: list[Trials], holdout: float, seed: int
) -> tuple[list[Trials], list[Trials], np.ndarray]:
    """Training trials, held-out trials, and the latter's names.

    Trials go by name, so files that were recorded together hold out the same ones.
    """
    names = [session["trial"].values.astype(str) for session in sessions]
    distinct = pd.unique(np.concatenate(names))
    count = max(round(holdout * len(distinct)), 1) if holdout else 0
    if count >= len(distinct):
        raise NeurodynError(f"holdout={holdout:g} leaves no trial to fit. Lower it, or make it 0.")
    held = np.sort(random_stream(seed, "held-out trials").permutation(len(distinct))[:count])
    masks = [np.isin(own, distinct[held]) for own in names]
    train, test = (
        [own.where(mask == side) for own, mask in zip(trials, masks, strict=True)]
        for side in (False, True)
    )
    return train, test, distinct[held].astype(str)


def distinct_inputs(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct trials of ``(trial, input, time)`` in the kernel's order, and each's place."""
    seen: dict[bytes, int] = {}
    codes = np.array([seen.setdefault(trial.tobytes(), len(seen)) for trial in inputs], int)
    return inputs[np.unique(codes, return_index=True)[1]].transpose(1, 2, 0), codes


@dataclass(frozen=True)
class Observations:
    """Columns run over ``(time, condition)``. A feature's observations weigh 1 in all."""

    inputs: np.ndarray  # (input, time, condition)
    weights: Any  # (feature, column), or one row if all features were observed together
    sums: Any  # (feature, column): the weighted values
    means: np.ndarray
    squares: np.ndarray  # each feature's mean square
    observed: np.ndarray

    @classmethod
    def of(cls, sessions: Sequence[Trials]) -> "Observations":
        inputs, codes = distinct_inputs(np.concatenate([own.inputs for own in sessions]))
        pieces = np.split(codes, np.cumsum([len(own.inputs) for own in sessions])[:-1])
        parts = [
            _weighted(own.values, piece, inputs.shape[-1], len(sessions) > 1)
            for own, piece in zip(sessions, pieces, strict=True)
        ]
        weights, sums, squares, observed = zip(*parts, strict=True)
        stack = np.vstack if len(sessions) == 1 else sparse.vstack
        joined = stack(sums)
        means = joined @ np.ones(joined.shape[1])
        return cls(inputs, stack(weights), joined, means, np.hstack(squares), np.hstack(observed))

    @property
    def variances(self) -> np.ndarray:
        spread = self.squares - self.means**2
        return np.where(spread > 1e-13 * self.squares, spread, 0)

    @property
    def observed_together(self) -> bool:
        return isinstance(self.weights, np.ndarray) and len(self.weights) == 1

    def moments(self, latents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With a last node that is always 1: each row's mean of ``y yᵀ``, and of ``x y``."""
        nodes = _with_constant(latents)
        size = len(nodes)
        # For so few nodes, products with one vector each are faster than one with a matrix.
        cross = np.column_stack([*(self.sums @ node for node in nodes[:-1]), self.means])
        if self.observed_together:
            return ((nodes * self.weights) @ nodes.T)[None], cross
        products = (nodes[:, None] * nodes).reshape(size**2, -1)
        return (self.weights @ products.T).reshape(-1, size, size), cross

    def error(self, moments: tuple[np.ndarray, np.ndarray], mapping: np.ndarray) -> float:
        """The features' mean squared errors, summed. ``mapping`` is the embedding and offset."""
        products, cross = moments
        fitted = (products @ mapping[..., None])[..., 0]
        return max(float(self.squares.sum() + np.sum((fitted - 2 * cross) * mapping)), 0.0)

    def pull(self, latents: np.ndarray, mapping: np.ndarray) -> np.ndarray:
        """The gradient of `error` with respect to the latents."""
        nodes, embedding = _with_constant(latents), mapping[:, :-1]
        if self.observed_together:
            fitted = (embedding.T @ mapping) @ nodes * self.weights
        else:
            pairs = (embedding[:, :, None] * mapping[:, None]).reshape(len(mapping), -1)
            gains = (pairs.T @ self.weights).reshape(len(latents), len(nodes), -1)
            fitted = np.einsum("ijc,jc->ic", gains, nodes)
        projected = np.array([axis @ self.sums for axis in embedding.T.copy()])
        return 2 * (fitted - projected).reshape(latents.shape)


def _with_constant(latents: np.ndarray) -> np.ndarray:
    return np.vstack([latents.reshape(len(latents), -1), np.ones(latents[0].size)])


def _weighted(
    values: np.ndarray, codes: np.ndarray, n_conditions: int, among_others: bool
) -> tuple[Any, Any, np.ndarray, np.ndarray]:
    n_trials, n_features, n_steps = values.shape
    present, local = np.unique(codes, return_inverse=True)
    members = sparse.csr_array(
        (np.ones(n_trials), (local, np.arange(n_trials))), (len(present), n_trials)
    )
    known = ~np.isnan(values)
    filled = values if known.all() else np.where(known, values, 0)
    counts = known.sum(axis=(0, 2))
    if not among_others and (known == known[:, :1]).all():
        known = known[:, :1]

    def rows(summed: np.ndarray) -> Any:
        count = summed.shape[1]
        totals = members @ summed.reshape(n_trials, count * n_steps).astype(float, copy=False)
        totals = totals.T.reshape(count, n_steps * len(present)) / np.maximum(
            counts[:count, None], 1
        )
        if not among_others:
            return np.ascontiguousarray(totals)
        columns = (np.arange(n_steps)[:, None] * n_conditions + present).ravel()
        places = np.tile(columns, n_features), np.arange(n_features + 1) * len(columns)
        return sparse.csr_array((totals.ravel(), *places), (n_features, n_steps * n_conditions))

    squares = np.einsum("nft,nft->f", filled, filled) / np.maximum(counts, 1)
    return rows(known), rows(filled), squares, counts > 0
