"""The symmetric circuit of Gu et al.: two nodes that each hold one juice's value."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize

from neurodyn.core.errors import NeurodynError, check_positive
from neurodyn.core.history import with_note, with_step
from neurodyn.core.progress import track
from neurodyn.networks.circuits.kernel import Integrator

_STEPS_PER_TAU = 10
_LAST_SECONDS = 0.2
# The search for indifference covers ratios of the offers up to e to this power, either way.
_WIDEST = 12.0
_STRONGEST_INPUT_INHIBITION = 10.0


def symmetric_circuit(
    inhibition: ArrayLike | None = None,
    input_inhibition: ArrayLike | None = None,
    *,
    excitation: float = 1.0,
    tau: float = 0.1,
    offer: float = 0.5,
    delay: float = 0.5,
    wait: float = 0.5,
) -> xr.Dataset:
    """Order bias and axis angle of ``W = [[1, −w], [−w, 1]]``, ``U ∝ [[1, −μ], [−μ, 1]]``.

    The circuit is that of `nd.LatentCircuit`. It chooses the juice whose node is higher at the
    end of the wait. It has no noise and no bias, so only the ratio of the two values matters.

    Parameters
    ----------
    inhibition, input_inhibition
        The values of w and of μ: by default from 0 to 0.4, and from 0 to 1.
    excitation
        The diagonal of W.
    tau, offer, delay, wait
        In seconds: the time constant, each offer, the time between them, and that after them.

    Returns
    -------
    For every pair, ``order_bias`` as in `nd.fit_psychometric`, and ``axis_angle``: the degrees
    between the two juices' states in the 200 ms before the second offer. For each w,
    ``unbiased_input_inhibition`` is the μ of 0 or more that has no order bias, and
    ``unbiased_axis_angle`` the angle there.

    Examples
    --------
    >>> found = symmetric_circuit(inhibition=0.2, input_inhibition=[0.1, 0.9])
    >>> np.sign(found["order_bias"].values)
    array([[-1.,  1.]])
    """
    ws = _grid("inhibition", np.linspace(0, 0.4, 41) if inhibition is None else inhibition)
    mus = np.linspace(0, 1, 41) if input_inhibition is None else input_inhibition
    mus = _grid("input_inhibition", mus)
    settings = {"excitation": excitation, "tau": tau, "offer": offer, "delay": delay, "wait": wait}
    circuit = _Circuit(**{name: check_positive(name, own) for name, own in settings.items()})
    each = np.array([[circuit.measures(w, mu) for mu in mus] for w in track(ws, "Circuits")])
    unbiased = np.array([circuit.unbiased(w) for w in ws])
    dims = "inhibition", "input_inhibition"
    result = xr.Dataset(
        {
            "order_bias": (dims, each[..., 0]),
            "axis_angle": (dims, each[..., 1]),
            "unbiased_input_inhibition": ("inhibition", unbiased[:, 0]),
            "unbiased_axis_angle": ("inhibition", unbiased[:, 1]),
        },
        {"inhibition": ws, "input_inhibition": mus},
    )
    if np.isnan(each).any() or np.isnan(unbiased).any():
        note = "NaN marks circuits with no point of indifference, or no μ that removes their bias."
        result = with_note(result, note, warning=False)
    return with_step(result, "symmetric_circuit", **settings)


class _Circuit:
    """Node 0 holds the juice that comes first, whose value is 1."""

    def __init__(
        self, excitation: float, tau: float, offer: float, delay: float, wait: float
    ) -> None:
        self.excitation, step = excitation, tau / _STEPS_PER_TAU
        edges = np.round(np.cumsum([offer, delay, offer, wait]) / step).astype(int)
        if not edges[0]:
            raise NeurodynError(f"offer={offer:g} is under a tenth of tau. Both are in seconds.")
        inputs = np.zeros((2, edges[-1], 1))
        inputs[0, : edges[0]] = inputs[1, edges[1] : edges[2]] = 1
        self.integrator = Integrator.of(inputs, step, tau)
        self.memory = slice(max(edges[1] - max(round(_LAST_SECONDS / step), 1), 0), edges[1])

    def nodes(self, w: float, mu: float, log_ratio: float = 0.0) -> np.ndarray:
        recurrent = np.array([[self.excitation, -w], [-w, self.excitation]])
        weights = np.array([[1, -mu], [-mu, 1]]) * [1, np.exp(log_ratio)]
        return self.integrator.run(recurrent, weights)[..., 0]

    def lead(self, w: float, mu: float, log_ratio: float = 0.0) -> float:
        """How far the second offer's node ends above the first one's."""
        first, second = self.nodes(w, mu, log_ratio)[:, -1]
        return float(second - first)

    def angle(self, w: float, mu: float) -> float:
        own, other = self.nodes(w, mu)[:, self.memory].mean(axis=1)
        return float(np.degrees(2 * np.arctan2(abs(own - other), abs(own + other))))

    def measures(self, w: float, mu: float) -> tuple[float, float]:
        indifference = _root(lambda log_ratio: self.lead(w, mu, log_ratio), -_WIDEST, _WIDEST)
        return -2 * indifference, self.angle(w, mu)

    def unbiased(self, w: float) -> tuple[float, float]:
        # Without any inhibition, perfect integrators tie but for rounding.
        ties = abs(self.lead(w, 0)) < 1e-12
        mu = 0.0 if ties else _root(lambda mu: self.lead(w, mu), 0, _STRONGEST_INPUT_INHIBITION)
        return mu, np.nan if np.isnan(mu) else self.angle(w, mu)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    return optimize.brentq(rising, low, high) if rising(low) < 0 < rising(high) else np.nan


def _grid(parameter: str, given: Any) -> np.ndarray:
    values = np.atleast_1d(given)
    numeric = values.dtype.kind in "fiu" and values.ndim == 1 and values.size
    if not numeric or not np.isfinite(values).all():
        raise NeurodynError(f"{parameter} must be a finite number, or a list of them.")
    return values.astype(float)
