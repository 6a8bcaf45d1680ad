"""Average, bipolar and white-matter references."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core import lazy
from neurodyn.core.channels import channel_column, channel_positions, is_usable, unusable_channels
from neurodyn.core.errors import NeurodynError, check_option, listing, unknown
from neurodyn.core.history import Data, recorded, with_dropped, with_note
from neurodyn.core.recording import as_text, intervals_of, names_along, with_intervals
from neurodyn.core.validation import field_signal
from neurodyn.preprocess import blockwise

METHODS = ("average", "bipolar", "white_matter")
_CONTACT = re.compile(r"(.*?)[ _-]*(\d+)(?:-ref)?\W*", re.IGNORECASE)


@dataclass(frozen=True)
class _Montage:
    """For each channel of the result: its position in the input, and what to subtract."""

    references: dict[int, tuple[int, ...]]
    lost: str  # why a usable channel is not in the result


@recorded
def rereference(
    data: Data,
    method: str = "average",
    *,
    by: str | None = "group",
    white_matter: Sequence[str] | None = None,
) -> Data:
    """Subtract a reference from each channel. Bad and non-neural channels are never part of one.

    Parameters
    ----------
    method
        ``"average"``: the mean of the channel's group. ``"bipolar"``: the contact with the next
        number in its group. ``"white_matter"``: the mean of its group's white-matter contacts,
        or of all of them if its group has none.
    by
        The coordinate that says which strip, grid or shaft a channel is on. ``"name"`` takes that
        from the names (``LA`` for ``LA3``), and None makes one group of all. Without a ``group``
        coordinate, the default goes by name for a bipolar reference and makes one group otherwise.
    white_matter
        Names of the white-matter contacts, in place of the coordinate ``white_matter``.
    """
    check_option("method", method, METHODS)
    signal = field_signal(data)
    if "band" in signal.dims:
        raise NeurodynError("A reference applies to voltage. Call it before nd.band_power.")
    if by == "group" and "group" not in names_along(signal, "channel"):
        by = "name" if method == "bipolar" else None
        note = "groups were taken from the names" if by else "one reference serves all"
        data = with_note(data, f"The channels have no group, so {note}.", warning=False)
    groups = _groups(signal, by)
    if method == "average":
        montage = _average(signal, groups)
    elif method == "bipolar":
        montage = _bipolar(signal, groups)
    else:
        montage = _white_matter(signal, groups, white_matter)
    if not any(montage.references.values()):
        raise NeurodynError(
            f"The {method} reference leaves no channel: each is {montage.lost}. "
            "Check the groups, or choose another method."
        )
    return _applied(data, montage, pairs=method == "bipolar")


def _contact(name: Any) -> tuple[str, int | None]:
    match = _CONTACT.fullmatch(str(name))
    return (match[1], int(match[2])) if match else (str(name), None)


def _groups(signal: xr.DataArray, by: str | None) -> list[list[int]]:
    """Positions of the usable channels, by group."""
    names, columns = signal["channel"].values, names_along(signal, "channel")
    if by is None:
        keys = ["all"] * len(names)
    elif by in columns:
        keys = [as_text(key) for key in signal[by].values]
    elif by == "name":
        keys = [_contact(name)[0] or "all" for name in names]
    else:
        raise unknown("channel column", by, [*columns, "name"])
    groups: dict[str, list[int]] = {}
    for position in np.flatnonzero(is_usable(signal)).tolist():
        groups.setdefault(keys[position], []).append(position)
    if "" in groups:
        raise NeurodynError(
            f'These channels have no "{by}": {listing(names[groups[""]])}. '
            "Fill it in, in the channel table, or drop them."
        )
    return list(groups.values())


def _untouched(signal: xr.DataArray) -> dict[int, tuple[int, ...]]:
    return dict.fromkeys(np.flatnonzero(~is_usable(signal)).tolist(), ())


def _average(signal: xr.DataArray, groups: list[list[int]]) -> _Montage:
    references = {own: tuple(group) for group in groups if len(group) > 1 for own in group}
    return _Montage(dict(sorted((references | _untouched(signal)).items())), "alone in its group")


def _bipolar(signal: xr.DataArray, groups: list[list[int]]) -> _Montage:
    names, references = signal["channel"].values, {}
    for group in groups:
        contacts = {_contact(names[position]): position for position in group}
        for (stem, number), own in contacts.items():
            if number is not None and (stem, number + 1) in contacts:
                references[own] = (contacts[stem, number + 1],)
    return _Montage(dict(sorted(references.items())), "without a numbered neighbour")


def _white_matter(signal: xr.DataArray, groups: list[list[int]], names: Any) -> _Montage:
    marked = channel_column(signal, "white_matter", False).astype(bool)
    if names is not None:
        marked = np.isin(np.arange(marked.size), channel_positions(signal, names))
    everywhere = tuple(np.flatnonzero(marked & is_usable(signal)).tolist())
    if not everywhere:
        raise NeurodynError(
            "No usable channel is in white matter. Name some with white_matter=, "
            'or add a column "white_matter" to the channel table.'
        )
    references = _untouched(signal)
    for group in groups:
        nearby = tuple(position for position in group if marked[position]) or everywhere
        references |= {own: nearby for own in group if not marked[own]}
    return _Montage(dict(sorted(references.items())), "a white-matter reference")


def _subtract(values: np.ndarray, references: dict[int, tuple[int, ...]]) -> np.ndarray:
    """Apply references along the second-last axis, averaging over what was observed."""
    result = values[..., list(references), :].astype(blockwise.precision_of(values), copy=False)
    rows: dict[tuple[int, ...], list[int]] = {}
    for row, reference in enumerate(references.values()):
        rows.setdefault(reference, []).append(row)
    rows.pop((), None)
    for reference, sharing in rows.items():
        members = values[..., list(reference), :]
        mean = members.mean(axis=-2, keepdims=True)
        if np.isnan(mean).any():
            observed = (~np.isnan(members)).sum(axis=-2, keepdims=True)
            # A channel that is its own whole reference would read as a flat zero.
            enough = observed > (list(references)[sharing[0]] in reference)
            mean = np.nansum(members, axis=-2, keepdims=True) / np.where(enough, observed, np.nan)
        result[..., sharing, :] -= mean
    return result


def _referenced_values(signal: xr.DataArray, references: dict[int, tuple[int, ...]]) -> Any:
    if signal.ndim > 2:
        return _subtract(signal.values, references)
    read, owners = lazy.block_reader(signal), np.array(list(references))

    def compute(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        wanted, order = np.unique(owners[rows], return_inverse=True)
        needed = sorted({p for own in wanted.tolist() for p in (own, *references[own])})
        local = {position: row for row, position in enumerate(needed)}
        subset = {local[own]: tuple(local[p] for p in references[own]) for own in wanted.tolist()}
        return _subtract(read(np.array(needed), start, stop), subset)[order]

    shape = (len(owners), signal.sizes["time"])
    values = lazy.lazy_signal(compute, shape, blockwise.precision_of(signal))
    return values if values.size > blockwise.IN_MEMORY_VALUES else values.values


def _applied(data: Data, montage: _Montage, *, pairs: bool) -> Data:
    signal, references = field_signal(data), montage.references
    names = signal["channel"].values
    values = _referenced_values(signal, references)
    result: Any = blockwise.with_signal(data.isel(channel=list(references)), values)
    present = set(references)
    if pairs:
        seconds = [reference[0] for reference in references.values()]
        result = result.assign_coords(_pair_coords(signal, list(references), seconds))
        present |= set(seconds)
    if isinstance(result, xr.Dataset) and "interval" in result.dims:
        result = _with_spread_intervals(result, names, references)
    unusable = unusable_channels(signal)
    lost = [name for position, name in enumerate(names) if position not in present]
    return with_dropped(result, "channel", {n: unusable.get(n, montage.lost) for n in lost})


def _pair_coords(signal: xr.DataArray, firsts: list[int], seconds: list[int]) -> dict[str, Any]:
    def both(name: str) -> list[tuple[Any, Any]]:
        return list(zip(signal[name].values[firsts], signal[name].values[seconds], strict=True))

    columns = names_along(signal, "channel")
    coords: dict[str, Any] = {"channel": [f"{a}-{b}" for a, b in both("channel")]}
    for axis in set("xyz").intersection(columns):
        coords[axis] = ("channel", [(a + b) / 2 for a, b in both(axis)])
    if "region" in columns:
        coords["region"] = ("channel", [a if a == b else f"{a}/{b}" for a, b in both("region")])
    return coords


def _with_spread_intervals(
    result: xr.Dataset, names: np.ndarray, references: dict[int, tuple[int, ...]]
) -> xr.Dataset:
    """A bad span on one channel spoils every channel that it is subtracted from."""
    intervals = intervals_of(result)
    spread = [intervals[intervals["channel"] == ""]]
    for name, (own, reference) in zip(result["channel"].values, references.items(), strict=True):
        owners = intervals["channel"]
        # A gap is NaN, which the mean of the others has already passed over.
        borrowed = owners.isin(names[list(reference)]) & (intervals["reason"] != "gap")
        spread.append(intervals[borrowed | (owners == names[own])].assign(channel=name))
    return with_intervals(result.drop_dims("interval"), pd.concat(spread, ignore_index=True))
