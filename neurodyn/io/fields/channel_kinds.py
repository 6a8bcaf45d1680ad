"""Channels' units and types, from what a header says or else from their names."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from neurodyn.core.channels import NEURAL_TYPES
from neurodyn.core.errors import listing

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9, "micro": 1e-6}
# The micro sign in ASCII, Latin-1, Greek, and Shift JIS read as Latin-1.
_PREFIXES |= dict.fromkeys(("u", "µ", "μ", "\x83\xea"), 1e-6)
_NO_UNIT = ("", "?", "-", "n/a", "na", "none", "unknown", "dimensionless", "a.u.", "au")

# Whole words only: "ECOG1" is no EOG, and "STIMG3" or "AIR1" may be a contact.
_TYPE_BY_WORD = {
    "ecg": r"x?(ecg|ekg)[lr]?",
    "eog": r"[hvlri]?eog[lrab]?",
    "emg": r"[lr]?emg[lr]?|chin",
    "stim": r"status|d?trig(ger)?s?|sti|stim|mkr|mark(er)?s?|events?|ttl",
    "misc": r"dc|ainp|xair|airflow|s[ap]o2|osat|pleth?|pulse|resp|etco2|gsr|ergo?"
    r"|photo(diode)?|photic|diode|audio|microphone|sync|analog",
}


def volts_per(unit: str) -> float | None:
    """How many volts one of this unit is; None if it is no voltage."""
    match = re.fullmatch(r"(.*?)v(?:olts?)?", unit.strip().lower())
    return _PREFIXES.get(match[1]) if match else None


def is_unstated(unit: str) -> bool:
    """Whether a header's unit says nothing."""
    return unit.strip().lower() in _NO_UNIT


def type_from_name(name: str) -> str:
    """The type that a name such as "EKG1" or "POL DC01" gives away, or else "field"."""
    words = re.findall(r"[a-z]+o2|[a-z]+", name.lower())
    for channel_type, pattern in _TYPE_BY_WORD.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return channel_type
    # Nihon Kohden marks with "$" the channels that hold its own state.
    return "misc" if "$" in name else "field"


def stated_type(stated: str, otherwise: str = "") -> str:
    """Our name for the type that BIDS, EEGLAB or FieldTrip gives a channel; "" for no type."""
    kind = stated.strip().lower()
    if kind in _NO_UNIT or kind in NEURAL_TYPES:
        return kind if kind in NEURAL_TYPES else ""
    if kind.startswith("meg"):
        return "misc" if "ref" in kind or "other" in kind else "meg"
    guess = "misc" if kind in ("misc", "refmag", "refgrad") else type_from_name(kind)
    return otherwise if guess == "field" else guess


def unique_names(names: Sequence[str]) -> list[str]:
    """Number repeated names as MNE does: A, A, B become A-0, A-1, B."""
    names = [name or f"ch{index}" for index, name in enumerate(names)]
    counts, taken = Counter(names), set(names)
    unique = []
    for name in names:
        if counts[name] > 1:
            name = next(new for i in range(2 * len(names)) if (new := f"{name}-{i}") not in taken)
            taken.add(name)
        unique.append(name)
    return unique


def settle(channels: pd.DataFrame) -> pd.DataFrame:
    """Give every channel a type, its final unit, and the ``gain`` that takes it to that unit."""
    units = [str(unit).strip() for unit in channels["channel_unit"]]
    stated = np.array(channels.get("channel_type", [""] * len(channels)), dtype=object)
    types = np.where(stated == "", [type_from_name(name) for name in channels["name"]], stated)
    gains = np.array([volts_per(unit) for unit in units], dtype=float)
    # A trigger's values are codes, whatever unit the header gives them.
    gains[types == "stim"] = np.nan
    in_volts, guessed = ~np.isnan(gains), (stated == "") & (types == "field")
    unstated = np.array([is_unstated(unit) for unit in units]) | (types == "stim")
    # Beside channels in volts, values of unknown scale would swamp an average reference.
    doubtful = guessed & unstated & (in_volts & np.isin(types, NEURAL_TYPES)).any()
    return channels.assign(
        channel_type=np.where(doubtful | (guessed & ~in_volts & ~unstated), "misc", types),
        channel_unit=np.where(in_volts, "V", np.where(unstated, "unknown", units)),
        gain=np.where(in_volts, gains, 1.0),
        doubtful=doubtful,
    )


def common_unit(channels: pd.DataFrame) -> str:
    """The unit that the neural channels share, or "unknown"."""
    neural = channels[channels["channel_type"].isin(NEURAL_TYPES)]
    units = set((neural if len(neural) else channels)["channel_unit"])
    return units.pop() if len(units) == 1 else "unknown"


def unit_notes(channels: pd.DataFrame) -> list[str]:
    """What the user should know of channels whose unit the file does not give."""
    notes = []
    unknown = channels["channel_type"].isin(NEURAL_TYPES) & (channels["channel_unit"] == "unknown")
    if unknown.any():
        names = listing(channels["name"][unknown], 6)
        notes.append(f"No unit is stated for {names}. Their values are as stored, not in volts.")
    if channels["doubtful"].any():
        notes.append(
            f"No unit is stated for {listing(channels['name'][channels['doubtful']], 6)}. Their "
            'values are as stored, and their type is "misc" unless a channel table gives another.'
        )
    return notes
