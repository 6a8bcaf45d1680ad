"""Each feature's mean and deviation over any choice of trials, from one pass over the data."""

import numpy as np

from neurodyn.core.compute import even_slices, run_threaded, share_count
from neurodyn.core.conditions import ratio
from neurodyn.core.lanes import dense, kernel


@kernel
def _summarise(rows: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    for index in range(start, stop):
        row = rows[index]
        # Counting from the first sample spares a second pass, and leaves a constant exactly 0.
        level, count, total, squares = row[0], len(row), 0.0, 0.0
        for time in range(len(row)):
            total += row[time] - level
            squares += (row[time] - level) ** 2
        if total != total:
            count, total, squares = 0, 0.0, 0.0
            for value in row:
                if value == value:
                    level, count = level if count else value, count + 1
                    total, squares = total + (value - level), squares + (value - level) ** 2
        shift = total / max(count, 1)
        out[0, index], out[1, index] = count, level + shift
        out[2, index] = squares - total * shift


class TrialMoments:
    """What was observed of each feature in each trial of ``(trial, ..., time)`` values."""

    def __init__(self, values: np.ndarray) -> None:
        rows = dense(values).reshape(-1, values.shape[-1])
        self._moments = np.empty((3, *values.shape[:-1]))
        out, shares = self._moments.reshape(3, -1), even_slices(len(rows), share_count(rows.size))
        run_threaded(lambda some: _summarise(rows, some.start, some.stop, out), shares)

    def pooled(self, trials: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """As `mean_and_deviation` over these trials and time. No other trial enters the sums."""
        counts, means, squares = self._moments[:, trials]
        level, total = np.fmax.reduce(means), counts.sum(axis=0)
        shifts = np.where(counts > 0, means - level, 0)
        shift = ratio((counts * shifts).sum(axis=0), total)
        spread = (squares + counts * (shifts - shift) ** 2).sum(axis=0)
        return level + shift, np.sqrt(ratio(spread, total))
