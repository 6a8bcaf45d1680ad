"""Units of time, as options and as the ends of columns' names."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from neurodyn.core.errors import NeurodynError, check_option
from neurodyn.io.tables.header import words_of

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6}
TIME_UNITS = (*PER_SECOND, "samples")
_SPELLINGS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "msecs", "millisecond", "milliseconds"),
    "us": ("us", "µs", "μs", "usec", "microsecond", "microseconds"),
    "samples": ("sample", "samples", "samp"),
}
UNIT_OF_WORD = {word: unit for unit, words in _SPELLINGS.items() for word in words}


def check_time_unit(unit: Any) -> str | None:
    """The unit's usual name."""
    if unit is None:
        return None
    unit = UNIT_OF_WORD.get(str(unit).lower(), unit)
    check_option("time_unit", unit, TIME_UNITS)
    return str(unit)


def split_unit(name: str) -> tuple[list[str], str | None]:
    """The words of a name such as "Onset (ms)" or "onset_in_ms", and the unit that ends it."""
    words = words_of(name)
    if not words or words[-1] not in UNIT_OF_WORD:
        return words, None
    return [word for word in words[:-1] if word != "in"], UNIT_OF_WORD[words[-1]]


def called(names: Iterable[str], stem: str) -> list[str]:
    """The names that are this stem, with or without a unit. The stem "" finds a bare unit."""
    parts = {name: split_unit(name) for name in names}
    return [n for n, (words, unit) in parts.items() if "".join(words) == stem and (words or unit)]


def to_seconds(times: Any, unit: str, sfreq: float | None, where: str) -> np.ndarray:
    """Times as floats, which cannot wrap around as small integers do."""
    rate = sfreq if unit == "samples" else PER_SECOND[unit]
    if rate is None:
        raise NeurodynError(
            f"{where}: its times are in samples, but the sampling rate is not known. "
            "Give the rate as sfreq, or the times in seconds."
        )
    return np.asarray(times, dtype=float) / rate
