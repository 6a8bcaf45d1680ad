"""Naming units, and describing them with a file's own columns."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd


def header_text(raw: bytes, encoding: str = "latin-1") -> str:
    """A field of fixed width, up to its first NUL."""
    return raw.decode(encoding, "replace").partition("\0")[0].strip()


def distinct_names(names: Iterable[str]) -> list[str]:
    """Number the names that repeat."""
    names = list(names)
    totals = Counter(names)
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        if totals[name] > 1:
            names[index] = f"{name}-{seen[name]}"
            seen[name] += 1
    return names


def set_aside(table: pd.DataFrame, *more: str) -> pd.DataFrame:
    """Prefix the columns to which we give a meaning, or a unit, that the file may not."""
    taken = ("name", "channel_type", "x", "y", "z", *more)
    return table.rename(columns={name: f"file_{name}" for name in taken})


def electrode_units(electrodes: Iterable[str], codes: Iterable[int]) -> pd.DataFrame:
    """Units as acquisition systems number them: 0 on each electrode holds its unsorted spikes."""
    pairs = list(zip(electrodes, codes, strict=True))
    return pd.DataFrame(
        {
            "name": distinct_names(f"{electrode}#{code}" for electrode, code in pairs),
            "electrode": [electrode for electrode, _ in pairs],
            "quality": np.where([code == 0 for _, code in pairs], "unsorted", "unlabelled"),
        }
    )
