"""How well each unit is isolated, in one vocabulary for all formats."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from neurodyn.core.channels import channel_column, without_channels
from neurodyn.core.errors import NeurodynError, check_option, listing
from neurodyn.core.history import Data, recorded
from neurodyn.core.recording import as_text, column_values
from neurodyn.core.validation import validate

QUALITIES = ("good", "mua", "noise", "unsorted", "unlabelled")

_SYNONYMS = {
    "good": ("su", "sua", "single", "singleunit"),
    "mua": ("mu", "multi", "multiunit"),
    "noise": ("artifact", "artefact"),
}
_MARKS = {name: name for name in QUALITIES} | {
    word: name for name, words in _SYNONYMS.items() for word in words
}


def quality_marks(labels: Iterable[Any]) -> np.ndarray:
    """A lab's own words as marks; "unlabelled" for any that are not known."""
    words = ("".join(filter(str.isalnum, as_text(label).casefold())) for label in labels)
    return np.array([_MARKS.get(word, "unlabelled") for word in words], dtype=str)


def marked_table(units: pd.DataFrame) -> pd.DataFrame:
    """Give every unit a type and a mark. Other values of ``quality`` move to ``file_quality``."""
    units = units.reset_index(drop=True).assign(channel_type="unit")
    if "quality" not in units.columns:
        return units.assign(quality="unlabelled")
    stated = column_values(units["quality"])
    if not np.isin(stated.astype(str), QUALITIES).all():
        units = units.assign(file_quality=stated)
    return units.assign(quality=quality_marks(stated))


@recorded
def select_units(recording: Data, quality: str | Iterable[str]) -> Data:
    """Keep the units of one quality or several, and list the rest in ``attrs["dropped"]``.

    Parameters
    ----------
    quality
        Any of ``"good"``, ``"mua"``, ``"noise"``, ``"unsorted"`` and ``"unlabelled"``.
    """
    several = isinstance(quality, Iterable) and not isinstance(quality, str)
    wanted: list[Any] = list(quality) if several else [quality]
    for name in wanted:
        check_option("quality", name, QUALITIES)
    if "quality" not in validate(recording).coords:
        raise NeurodynError(
            "These channels have no quality marks, which only sorted spikes carry. "
            "Pick channels by name with nd.select_channels."
        )
    marks = quality_marks(channel_column(recording, "quality", ""))
    unwanted = ~np.isin(marks, wanted)
    if unwanted.all():
        present = (f"{count} {mark}" for mark, count in pd.Series(marks).value_counts().items())
        raise NeurodynError(
            f"No unit has the quality asked for ({listing(wanted)}). There are "
            f"{listing(present)}. Ask for one of those, or curate the units."
        )
    names = recording["channel"].values[unwanted]
    reasons = {name: f"quality: {mark}" for name, mark in zip(names, marks[unwanted], strict=True)}
    return without_channels(recording, reasons, warning=False)
