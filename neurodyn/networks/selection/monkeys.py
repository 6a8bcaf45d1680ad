"""A monkey's choices and neurons in the cue task, and the two tables that hold them."""

from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.behavior.cues import cue_trials
from neurodyn.core.errors import NeurodynError, check_positive, listing, unknown
from neurodyn.core.files import write_text
from neurodyn.core.history import with_step
from neurodyn.core.recording import as_text, column_values, is_missing, table_along
from neurodyn.io.tables.reading import read_table

FILES = ("trials.csv", "neurons.csv")
CUES = range(1, 5)
_TAKEN = ("model", "channel", "band", "time", "region", "cue")
_KEYS = ["session", "trial"]
_RATES, _COUNTS = ([f"{kind}_{k}" for k in CUES] for kind in ("rate", "count"))


class Monkey(NamedTuple):
    """One subject of the cue task.

    Attributes
    ----------
    trials
        A row per trial of every session, with its cues and its ``choice``.
    neurons
        An Activity per session, in Hz, with one step per cue and each neuron's ``region``.
    """

    trials: pd.DataFrame
    neurons: list[xr.DataArray]

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the tables that `nd.read_monkey` reads."""
        rows = pd.concat([_neuron_rows(session) for session in self.neurons])
        for name, table in zip(FILES, (self.trials, rows), strict=True):
            text = table.convert_dtypes().to_csv(index=False, lineterminator="\n")
            write_text(Path(folder) / name, text)


def read_monkey(folder: str | PathLike[str], *, width: float | None = None) -> Monkey:
    """A monkey's ``trials`` and ``neurons``, from a folder with two tables.

    ``trials.csv`` has a row per trial: ``session``, ``trial``, ``choice``, and for k = 1 to 4
    ``rank_k``, ``option_k`` and ``attribute_k``, as for `nd.value_profile`. ``neurons.csv`` has a
    row per neuron and trial: ``neuron``, ``region``, ``session``, ``trial``, and either ``rate_1``
    to ``rate_4`` in Hz or ``count_1`` to ``count_4``, empty for a cue that was not seen.

    Parameters
    ----------
    width
        The seconds in which spikes were counted, if the table holds counts.
    """
    trials_path, neurons_path = (Path(folder) / name for name in FILES)
    trials = _keyed(read_table(trials_path), _KEYS, _KEYS, trials_path)
    if taken := [name for name in trials if name in _TAKEN]:
        raise NeurodynError(f"{trials_path}: no column can be named {listing(taken)}. Rename it.")
    index = pd.MultiIndex.from_frame(trials[_KEYS].map(as_text))
    try:
        cue_trials(trials.set_axis([f"session {s} trial {t}" for s, t in index]))
    except NeurodynError as error:
        raise NeurodynError(f"{trials_path}: {error}") from None
    keys = [*_KEYS, "neuron"]
    rows = _keyed(read_table(neurons_path), [*keys, "region"], keys, neurons_path)
    rates = _rates(rows, width, neurons_path)
    rows = pd.DataFrame({name: _as_names(rows[name]) for name in [*keys, "region"]})
    places = index.get_indexer(pd.MultiIndex.from_frame(rows[_KEYS]))
    _refuse(rows, places < 0, f"{neurons_path}: {FILES[0]} has no such trial", "Add those trials")
    unseen = trials[[f"rank_{k}" for k in CUES]].isna().to_numpy()[places]
    _refuse(
        rows,
        (unseen & ~np.isnan(rates)).any(axis=1),
        f"{neurons_path}: there is a value for a cue that the trial doesn't have",
        "Leave those cells empty, and check that both tables number their trials alike",
    )
    _refuse(
        rows,
        rows["region"] != rows.groupby(["session", "neuron"])["region"].transform("first"),
        f"{neurons_path}: a neuron changes its region",
        "Give each neuron of a session its own name",
    )
    sessions = []
    for _, own in rows.groupby("session", sort=False):
        used, trial = np.unique(places[own.index], return_inverse=True)
        channel, names = pd.factorize(own["neuron"])
        values = np.full((len(used), len(names), len(CUES)), np.nan)
        values[trial, channel] = rates[own.index]
        regions = own.drop_duplicates("neuron")["region"]
        session = session_activity(values, trials.iloc[used], list(names), list(regions))
        sessions.append(with_step(session, "read_monkey", folder=Path(folder), width=width))
    return Monkey(trials, sessions)


def session_activity(
    rates: np.ndarray, trials: pd.DataFrame, names: list[str], regions: list[str]
) -> xr.DataArray:
    """Rates ``(trial, neuron, cue)`` with their labels, laid out as by `nd.event_rates`."""
    coords = {str(name): ("trial", column_values(column)) for name, column in trials.items()}
    coords |= {"channel": ("channel", np.array(names)), "region": ("channel", np.array(regions))}
    coords |= {
        "time": ("time", np.arange(4.0)),
        "cue": ("time", np.array([f"cue_{k}" for k in CUES])),
    }
    attrs = {"sfreq": 1.0, "unit": "Hz", "history": []}
    return xr.DataArray(rates, coords, ("trial", "channel", "time"), attrs=attrs)


def _neuron_rows(session: xr.DataArray) -> pd.DataFrame:
    n_trials, n_neurons = session.sizes["trial"], session.sizes["channel"]
    rates = session.transpose("channel", "trial", "time").values.reshape(-1, len(CUES))
    columns = {
        "neuron": np.repeat(session["channel"].values, n_trials),
        "region": np.repeat(table_along(session, "channel")["region"].to_numpy(), n_trials),
        **{key: np.tile(session[key].values, n_neurons) for key in _KEYS},
    }
    return pd.DataFrame(columns | dict(zip(_RATES, rates.T, strict=True)))


def _as_names(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column)
    return np.array([as_text(value) for value in values], object)[codes]


def _keyed(table: pd.DataFrame, needed: list[str], keys: list[str], path: Path) -> pd.DataFrame:
    """The table, once each row has all that is needed and keys of its own."""
    for name in needed:
        if name not in table:
            raise unknown("column", name, table.columns, where=str(path))
        if is_missing(table[name].to_numpy()).any():
            raise NeurodynError(f'{path}: some rows have no "{name}". Fill it in.')
    _refuse(table[keys], table.duplicated(keys), f"{path}: rows repeat", "Keep one of each")
    return table


def _rates(rows: pd.DataFrame, width: float | None, path: Path) -> np.ndarray:
    counts = _COUNTS[0] in rows and _RATES[0] not in rows
    if counts and width is None:
        raise NeurodynError(f"{path}: holds counts. Give the seconds that they cover, as width.")
    if width is not None and not counts:
        raise NeurodynError(f"{path}: holds no counts, so width has no use. Leave it out.")
    names = _COUNTS if counts else _RATES
    for name in names:
        if name not in rows:
            raise unknown("column", name, rows.columns, where=str(path))
        if rows[name].notna().any() and (
            rows[name].dtype.kind not in "fiu" or np.isinf(rows[name]).any()
        ):
            raise NeurodynError(f'{path}: "{name}" must hold finite numbers or nothing. Mend it.')
    values = rows[names].to_numpy(float, na_value=np.nan)
    if counts and (values < 0).any():
        raise NeurodynError(f"{path}: some counts are negative. Leave a missing one empty.")
    return values / check_positive("width", width) if counts else values


def _refuse(rows: pd.DataFrame, flags: np.ndarray | pd.Series, fault: str, remedy: str) -> None:
    if flags.any():
        wrong = rows[np.asarray(flags)].drop(columns="region", errors="ignore")
        first = ", ".join(f"{key} {value}" for key, value in wrong.iloc[0].items())
        others = f" and {len(wrong) - 1} more" if len(wrong) > 1 else ""
        raise NeurodynError(f"{fault} ({first}{others}). {remedy}.")
