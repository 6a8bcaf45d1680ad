"""Each unit's responses in its own trials, over sessions, models and types of trial."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.features import feature_names
from neurodyn.core.history import joint_logs, with_note
from neurodyn.core.populations import as_sessions
from neurodyn.core.progress import track
from neurodyn.core.recording import names_along
from neurodyn.core.statistics import mean_and_deviation
from neurodyn.geometry.tuning_labels import Column, chosen_trials, classes_of, one_label
from neurodyn.geometry.tuning_statistics import Found
from neurodyn.geometry.tuning_windows import Windows, mean_over, steps_of

# Models are taken in batches of about this many values, which stay in the processor's cache.
_BATCH = 2**18
_MOST_TYPES = 100


class Responses:
    """The data of one tuning analysis.

    Its arrays are ``(model, trial type, feature, ...)``, whichever of those the data have.
    A *step* is a time, or the mean over a window.
    """

    def __init__(
        self,
        activity: Any,
        window: Windows = None,
        *,
        by: str | None = None,
        where: str | None = None,
        scale: bool = False,
    ) -> None:
        self.sessions = as_sessions(activity)
        first = self.sessions[0]
        self.features = np.concatenate([feature_names(session) for session in self.sessions])
        self.n_models = first.sizes.get("model", 1)
        self.steps: dict[str, Any] = {}
        if window is None:
            self.steps = {"time": first["time"].values}
        elif isinstance(window, Mapping):
            if not window:
                raise NeurodynError('No phase is named. Give some, as in {"offer": (0, 0.5)}.')
            self.steps = {"phase": [str(name) for name in window]}
        spans: Any = [] if window is None else [window]
        spans = window.values() if isinstance(window, Mapping) else spans
        self._windows = [[steps_of(own, span) for span in spans] for own in self.sessions]
        self._scale, self._by = scale, None if by is None else one_label(by, "by")
        self._unlabelled: list[str] = []
        self.types, self._type_codes = self._trial_types(self._by, where)

    def _trial_types(self, by: str | None, where: str | None) -> tuple[list[Any], Column]:
        chosen = [chosen_trials(session, where) for session in self.sessions]
        if not any(own.any() for own in chosen):
            raise NeurodynError(f'"{where}" is false in every trial, so none is left to analyse.')
        if by is None:
            return [None], [np.where(own, 0, -1) for own in chosen]
        types, codes = classes_of(self.sessions, by)
        if len(types) > _MOST_TYPES:
            raise NeurodynError(f'by="{by}" has {len(types)} classes. Choose a label with few.')
        return types, [np.where(own, code, -1) for own, code in zip(chosen, codes, strict=True)]

    def map(
        self, work: Callable[[np.ndarray, np.ndarray], Found], columns: Mapping[str, Column]
    ) -> Found:
        """Call ``work(y, x)``, with ``y`` as ``(unit, step, trial)``, ``x`` ``(trial, column)``."""
        self._note_unlabelled(columns)
        found: Found = {}
        for index, features, models, types, x in track(self._batches(columns), "Tuning"):
            batch = self._responses(index, models)
            y = batch.reshape(-1, *batch.shape[2:])
            for place in range(len(self.types)):
                trials = types == place
                own = y if trials.all() else y.compress(trials, axis=-1)
                for name, part in work(own, x[trials]).items():
                    if name not in found:
                        lead = (self.n_models, len(self.types), len(self.features))
                        found[name] = np.empty(lead + part.shape[1:], part.dtype)
                    shape = batch.shape[:2] + part.shape[1:]
                    found[name][models, place, features] = part.reshape(shape)
        return found

    def _batches(self, columns: Mapping[str, Column]) -> list[Any]:
        batches, start = [], 0
        for index, session in enumerate(self.sessions):
            own = [self._type_codes[index], *(column[index] for column in columns.values())]
            labels = np.stack(np.broadcast_arrays(*own), axis=-1)
            features = slice(start, start := start + len(feature_names(session)))
            size = 1 if len(labels) > 1 else max(_BATCH * self.n_models // session.size, 1)
            for model in range(0, self.n_models, size):
                table = labels[model % len(labels)]
                models = slice(model, model + size)
                batches.append((index, features, models, table[:, 0], table[:, 1:]))
        return batches

    def _responses(self, index: int, models: slice) -> np.ndarray:
        """One session's, as ``(model, feature, step, trial)``."""
        session, windows = self.sessions[index], self._windows[index]
        values = (
            session.variable[models].values if "model" in session.dims else session.values[None]
        )
        values = values.reshape(*values.shape[:2], -1, values.shape[-1])
        if (infinite := np.isinf(values)).any():
            names = feature_names(session)[infinite.any(axis=(0, 1, 3))]
            raise NeurodynError(f"{listing(names, 6)}: infinite values. Replace them with NaN.")
        y = values
        if windows:
            y = np.stack([mean_over(values, steps) for steps in windows], axis=-1)
        if self._scale:
            mean, deviation = mean_and_deviation(values, (1, 3))
            y = (y - mean) / np.where(deviation > 0, deviation, 1)
        return np.ascontiguousarray(y.transpose(0, 2, 3, 1), dtype=float)

    def _note_unlabelled(self, columns: Mapping[str, Column]) -> None:
        self._unlabelled = []
        for name, column in {str(self._by): self._type_codes, **columns}.items():
            pairs = zip(column, self._type_codes, strict=True)
            count = sum(int((np.isnan(own) & (t != -1)).any(axis=0).sum()) for own, t in pairs)
            if count:
                self._unlabelled.append(f'"{name}" in {counted(count, "trial")}')

    def merge_types(self) -> None:
        """Let results have no ``trial_type``, once the caller has combined the types."""
        self._by = None

    def dataset(
        self, variables: Mapping[str, tuple[Iterable[str], np.ndarray]], **coords: Any
    ) -> xr.Dataset:
        """Label arrays whose dimensions are ``(model, trial type, *those given)``.

        ``"feature"`` becomes channel and band, and ``"step"`` time, phase or nothing.
        """
        first = self.sessions[0]
        lead = {"model": first["model"].values} if "model" in first.dims else {}
        lead |= {"trial_type": np.array(self.types)} if self._by else {}
        bands = {"band": first["band"].values} if "band" in first.dims else {}
        channels = np.concatenate([session["channel"].values for session in self.sessions])
        meaning = {"feature": {"channel": channels} | bands, "step": self.steps}
        data, axes = {}, dict(lead)
        for name, (dims, values) in variables.items():
            sizes = {dim: len(labels) for dim, labels in lead.items()}
            for dim, size in zip(dims, values.shape[2:], strict=True):
                axes |= meaning.get(dim, {})
                sizes |= {
                    key: len(own) for key, own in meaning.get(dim, {dim: range(size)}).items()
                }
            data[name] = (tuple(sizes), values.reshape(tuple(sizes.values())))
        for name in names_along(first, "channel") if "channel" in axes else []:
            if all(name in session.coords for session in self.sessions) and name not in data:
                coords[name] = ("channel", np.concatenate([s[name].values for s in self.sessions]))
        for name in names_along(first, "model"):
            coords.setdefault(name, ("model", first[name].values))
        result = xr.Dataset(data, axes | coords, joint_logs(self.sessions))
        if any(isinstance(s, np.ndarray) and not s[:, 1].all() for w in self._windows for s in w):
            note = (
                "Some trials lack a window's event, or end before it. Only that window skips them."
            )
            result = with_note(result, note)
        if self._unlabelled:
            missing = listing(self._unlabelled)
            result = with_note(result, f"Missing labels: {missing}. What needs them skips those.")
        return result

    def noted(self, result: xr.Dataset, flags: np.ndarray, remark: str) -> xr.Dataset:
        """Name the features that are flagged anywhere."""
        flagged = np.moveaxis(flags, 2, 0).reshape(len(self.features), -1).any(axis=1)
        if not flagged.any():
            return result
        models = int(flags.reshape(self.n_models, -1).any(axis=1).sum())
        among = f", in {models} of {self.n_models} models" if self.n_models > 1 else ""
        names = listing(self.features[flagged], 8)
        return with_note(result, f"{counted(flagged.sum(), 'channel')} ({names}){among}: {remark}")
