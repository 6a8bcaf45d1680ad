"""The table of an offer task's trials."""

from typing import Any

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.core.recording import as_text

# (q_a, q_b) of one typical session, from Gu et al.
OFFERS = (
    *((0, 1), (0, 2), (1, 0), (1, 3), (1, 4), (2, 1), (2, 2)),
    *((2, 3), (2, 4), (2, 6), (3, 2), (3, 3), (3, 8), (4, 4)),
)
JUICES = np.array(["A", "B"])
# A mapping is named for the option that it puts on the left.
MAPPINGS = {"juice": np.array(["A-left", "B-left"]), "order": np.array(["1-left", "2-left"])}
DELAYS = ("delay1", "delay2")
_LONGEST_DELAY = 60


def amounts(name: str, values: Any) -> np.ndarray:
    """Require finite numbers of 0 or more."""
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise NeurodynError(f'"{name}" must hold finite numbers of 0 or more, with none missing.')
    if name in DELAYS and (numbers > _LONGEST_DELAY).any():
        raise NeurodynError(f'"{name}" reaches {numbers.max():g}. Give it in seconds.')
    return numbers


def as_written(numbers: np.ndarray) -> list[Any]:
    """Plain numbers, which are whole if all can be."""
    return (numbers if (numbers % 1).any() else numbers.astype(int)).tolist()


def check_delay(name: str, delay: Any) -> Any:
    """Require seconds, or a range of them."""
    seconds = amounts(name, delay)
    if seconds.shape != () and (seconds.shape != (2,) or seconds[0] > seconds[1]):
        raise NeurodynError(f"{name}={delay!r} must be seconds, or (shortest, longest).")
    return seconds.tolist()


def draw_delays(delay: Any, n: int, dt: float, rng: np.random.Generator) -> np.ndarray:
    """Whole steps, uniform over the range with both its ends."""
    low, high = np.rint(np.broadcast_to(delay, 2) / dt).astype(int)
    return dt * rng.integers(low, high + 1, n)


def balanced(offers: Any, kind: str, n_repeats: int) -> pd.DataFrame:
    """Each pair of offers in both orders and under both mappings, equally often."""
    rows = [(*pair, first, way) for pair in offers for first in JUICES for way in MAPPINGS[kind]]
    return pd.DataFrame(rows * n_repeats, columns=["q_a", "q_b", "first", "mapping"])


def check_trials(table: pd.DataFrame, kind: str) -> None:
    for name in ("q_a", "q_b", "first"):
        if name not in table:
            raise unknown("column", name, table.columns, where="The table of trials")
    for name in ("q_a", "q_b", *DELAYS):
        if name in table:
            amounts(name, table[name] if pd.api.types.is_numeric_dtype(table[name]) else np.nan)
    for name, allowed in {"first": JUICES, "mapping": MAPPINGS[kind]}.items():
        if name in table and (odd := {as_text(v) for v in table[name].tolist()} - set(allowed)):
            raise NeurodynError(
                f'In the {kind} task "{name}" must be "{allowed[0]}" or "{allowed[1]}". '
                f"It holds: {listing(map(repr, sorted(odd)))}."
            )
