"""From the sessions of each side to populations, and the part of them that is complete."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.comparison.design import Design
from neurodyn.comparison.population import CONDITION, Block, Population
from neurodyn.comparison.sides import JOIN, Side, about
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.features import feature_names
from neurodyn.decoding.pools import _recorded_together, _schedule
from neurodyn.geometry.tuning_labels import Column

MISSING = ("auto", "drop_conditions", "drop_channels")
LEAST_CONDITIONS = 2


@dataclass
class Log:
    """What a comparison has to tell."""

    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    dropped: dict[str, dict[str, str]] = field(default_factory=dict)

    def drop(self, kind: str, side: Side, names: Any, reason: str) -> None:
        self.dropped.setdefault(kind, {}).update({f"{side.name}: {own}": reason for own in names})


class Source:
    """One side on the comparison's steps. It makes each model's population when asked."""

    def __init__(self, side: Side, design: Design, columns: Mapping[str, Column], log: Log) -> None:
        self.side, self.n_conditions = side, len(design.conditions.classes)
        index = [own is side for own in design.sides].index(True)
        start = sum(len(own.sessions) for own in design.sides[:index])
        places = slice(start, start + len(side.sessions))
        columns = {CONDITION: design.conditions.codes, **columns}
        self.labels = {name: column[places] for name, column in columns.items()}
        with about(side):
            self.values = [design.timing.averaged(s, is_model=side.is_model) for s in side.sessions]
        if lost := sum(int((own < 0).any(axis=0).sum()) for own in self.labels[CONDITION]):
            log.warnings.append(
                f"{side}: {counted(lost, 'trial')} without a label, or outside the bins, did not "
                "count."
            )
        ragged = sum(int(np.isnan(own).all(axis=2).any(axis=(0, 2)).sum()) for own in self.values)
        if ragged:
            log.remarks.append(
                f"{side}: {counted(ragged, 'trial')} lack an event or have gaps, and "
                "count only at the steps that they cover."
            )
        if side.may_be_several_models:
            log.warnings.append(f"{side}: its Activities all have the same trials. {JOIN}")
        if side.same_units:
            log.remarks.append(f"{side}: its sessions have the same units, so trials are pooled.")

    def populations(self) -> Iterator[Population]:
        """Each member's. Trials without a condition are still in."""
        for member in range(len(self.side.members)):
            blocks = [
                Block(
                    values[member],
                    {name: own[at][member % len(own[at])] for name, own in self.labels.items()},
                )
                for at, values in enumerate(self.values)
            ]
            sessions = self.side.sessions
            if self.side.same_units:
                blocks, sessions = [_one_after_another(blocks)], sessions[:1]
            elif len(blocks) > 1:
                blocks, sessions = _by_recording(blocks, sessions)
            features = np.concatenate([feature_names(session) for session in sessions])
            channels = np.arange(len(features)) // sessions[0].sizes.get("band", 1)
            yield Population(blocks, features, channels, self.n_conditions)


def _one_after_another(blocks: Sequence[Block]) -> Block:
    labels = {name: np.concatenate([b.labels[name] for b in blocks]) for name in blocks[0].labels}
    return Block(np.concatenate([block.values for block in blocks]), labels)


def _by_recording(
    blocks: Sequence[Block], sessions: Sequence[xr.DataArray]
) -> tuple[list[Block], list[xr.DataArray]]:
    """Join files whose trials have the same names and labels, as a pseudo-population's are."""
    tables = [np.column_stack(list(block.labels.values())).astype(float) for block in blocks]
    # Only equality matters here, so each trial's labels can stand as one number.
    digests = [np.array([hash(row.tobytes()) for row in table]) for table in tables]
    schedules = [_schedule(*pair) for pair in zip(sessions, digests, strict=True)]
    joined, order = [], []
    for schedule, members in _recorded_together(schedules):
        place = {trial: index for index, trial in enumerate(schedule)}
        table, parts = np.empty((len(place), tables[0].shape[1])), []
        for member in sorted(members):
            rows, own = [place[trial] for trial in schedules[member]], blocks[member].values
            parts.append(np.full((len(place), *own.shape[1:]), np.nan))
            parts[-1][rows], table[rows] = own, tables[member]
            order.append(sessions[member])
        joined.append(Block(np.hstack(parts), dict(zip(blocks[0].labels, table.T, strict=True))))
    return joined, order


def modelled_conditions(sources: Sequence[Source]) -> dict[str, np.ndarray]:
    """For each family, the conditions that all its models have in most of their units."""
    found = {}
    for source in sources:
        shares = [(own.counts() > 0).sum(axis=1) for own in source.populations()]
        found[source.side.name] = np.all([own > own.max() / 2 for own in shares], axis=0)
    return found


def complete_conditions(
    side: Side,
    enough: np.ndarray,
    modelled: Mapping[str, np.ndarray],
    names: np.ndarray,
    missing: str,
    log: Log,
) -> np.ndarray:
    """The conditions to keep, from where ``(condition, feature)`` has enough trials."""
    enough = enough[:, enough.any(axis=0)]
    coverage = enough.sum(axis=1)
    usable = np.all([coverage > 0, *modelled.values()], axis=0)
    kept = usable.copy()
    if missing == "drop_conditions":
        kept &= enough.all(axis=1)
    elif missing == "auto" and usable.sum() > LEAST_CONDITIONS:
        # Of the best-covered conditions, as many as leave the most means in all.
        order = np.flatnonzero(usable)[np.argsort(-coverage[usable], kind="stable")]
        cells = np.cumprod(enough[order], axis=0).sum(axis=1) * np.arange(1, len(order) + 1)
        cells[: LEAST_CONDITIONS - 1] = -1
        kept[order[len(order) - cells[::-1].argmax() :]] = False
    for index in np.flatnonzero(~kept):
        lacking = [family for family, own in modelled.items() if not own[index]]
        reason = f"{coverage[index]} of {enough.shape[1]} channels have enough trials"
        log.drop(
            "condition", side, [names[index]], f"not in {listing(lacking)}" if lacking else reason
        )
    if kept.sum() < LEAST_CONDITIONS:
        each = [f"{name}: {listing(names[own], 4)}" for name, own in modelled.items()]
        raise NeurodynError(
            f"{side} shares {counted(kept.sum(), 'complete condition')} with the models. It has "
            f"min_trials at every step in: {listing(names[coverage > 0], 4)}. The models have "
            f"({'; '.join(each)}). Use fewer labels or bins, a shorter span, or a lower min_trials."
        )
    return kept


def usable_features(
    population: Population, conditions: np.ndarray, min_trials: int
) -> tuple[Population, np.ndarray, np.ndarray]:
    """The features that have all these conditions and vary; those that lack some; silent ones."""
    complete = (population.counts()[conditions] >= min_trials).all(axis=0)
    kept, varies = np.append(conditions, False), []
    for block in population.blocks:
        values = block.values[kept[block.codes]]
        high = np.fmax.reduce(values, axis=(0, 2), initial=-np.inf)
        low = np.fmin.reduce(values, axis=(0, 2), initial=np.inf)
        varies.append(high - low > 4 * np.finfo(values.dtype).eps * np.abs(high))
    usable, names = complete & np.concatenate(varies), population.features
    return population.select(conditions, usable), names[~complete], names[complete & ~usable]
