"""The two layers: a fixed code of the cue, and ten recurrent units that integrate it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from neurodyn.networks.value.kernels import N_UNITS, sigmoid
from neurodyn.networks.value.tree import Tree

UNITS = [f"unit_{unit}" for unit in range(N_UNITS)]
DIMS = {
    "forward": ("unit", "input"),
    "recurrent": ("unit", "from_unit"),
    "bias": ("unit",),
    "readout": ("output", "unit"),
}


def _pool(values: np.ndarray, low: float, high: float, size: int) -> np.ndarray:
    """Sigmoids that tile a range: where one is at 75%, the next is at 25%."""
    spacing = (high - low) / size
    centres = low + spacing * (np.arange(size) + 0.5)
    return 1 / (1 + np.exp(-2 * np.log(3) / spacing * (values[:, None] - centres)))


_identity, _attribute, _rank = np.indices((2, 2, 5)).reshape(3, -1)
# The first layer's response to each of the twenty cues.
ENCODING = np.hstack(
    [_pool(0.1 + 0.2 * _rank, 0.1, 0.9, 5), _pool(_attribute, 0, 1, 2), _pool(_identity, 0, 1, 2)]
)


@dataclass(frozen=True)
class Network:
    """One member, in single precision."""

    drive: np.ndarray  # (unit, cue): what the first layer and the bias give each unit
    recurrent: np.ndarray
    readout: np.ndarray

    @property
    def contrast(self) -> np.ndarray:
        """The readout of the leading option's value minus the other's."""
        return self.readout[0] - self.readout[1] if len(self.readout) == 2 else self.readout[0]

    def run(self, tree: Tree) -> tuple[np.ndarray, np.ndarray]:
        """The states and the rates, as ``(unit, node)``."""
        states: list[np.ndarray] = []
        rates: list[np.ndarray] = []
        for step, (start, stop) in enumerate(zip(tree.starts, tree.starts[1:], strict=False)):
            state = self.drive.take(tree.cue[start:stop], axis=1)
            if step:
                parents = tree.parent[start:stop] - tree.starts[step - 1]
                state += (self.recurrent @ rates[-1]).take(parents, axis=1)
            states.append(state)
            rates.append(sigmoid(state))
        return np.hstack(states), np.hstack(rates)


def networks(weights: xr.Dataset) -> list[Network]:
    """Each member of an ensemble's weights."""
    forward, recurrent, bias, readout = (
        weights[name].transpose("model", *dims).values for name, dims in DIMS.items()
    )
    parts = (forward @ ENCODING.T + bias[..., None], recurrent, readout)
    arrays = (np.ascontiguousarray(part, np.float32) for part in parts)
    return [Network(*own) for own in zip(*arrays, strict=True)]
