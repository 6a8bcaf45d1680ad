"""`nd.from_torch`: the activity of your own networks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
import xarray as xr
from numpy.typing import ArrayLike
from torch import nn

from neurodyn.core.arrays import from_array
from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.core.history import logs_of, with_step
from neurodyn.core.progress import track
from neurodyn.core.validation import as_activity
from neurodyn.networks.torch_probe import Probe


def from_torch(
    module: Any,
    inputs: Any,
    *,
    submodule: str | None = None,
    batch_first: bool | None = None,
    all_layers: bool = False,
    call: Callable[[Any, Any], Any] | None = None,
    sfreq: float | None = None,
    tmin: float = 0.0,
    seed: int = 0,
    **labels: ArrayLike,
) -> xr.DataArray:
    """Run a ``torch.nn.Module``, and return its units as an Activity.

    It runs in evaluation mode, without gradients, on its own device. Its mode and hooks, and
    torch's random state, are left as they were.

    Parameters
    ----------
    module
        Or a list of modules, which gives a ``model`` dimension. A cell, such as ``nn.GRUCell``,
        is stepped through the inputs.
    inputs
        An Activity, such as ``task.inputs()``, whose times and labels the result keeps. Or an
        array ``(trial, channel, time)``, with ``sfreq``, ``tmin`` and ``**labels`` as for
        `nd.from_array`. A trial that ends in NaN is run for its own length.
    submodule
        The name of the part whose output to record, which may be called once or once per step.
        By default, the module's own output. Of a tuple, the first item is taken.
    batch_first
        Whether the module takes ``(trial, time, input)``, or else ``(time, trial, input)``.
        By default, as its ``nn.RNN``, ``nn.GRU`` or ``nn.LSTM`` does.
    all_layers
        Record every layer of one of those three, and not only the last.
    call
        ``call(module, x)`` takes the place of ``module(x)``, to pass further arguments.
    seed
        Of torch's random numbers, for modules that draw noise.

    Examples
    --------
    >>> activity = from_torch(nn.GRU(2, 8), np.ones((5, 2, 30)), sfreq=100)
    >>> dict(activity.sizes)
    {'trial': 5, 'channel': 8, 'time': 30}
    """
    several = isinstance(module, list | tuple | nn.ModuleList)
    modules = list(module) if several else [module]
    if not modules or not all(isinstance(own, nn.Module) for own in modules):
        raise NeurodynError(
            "nd.from_torch needs a torch.nn.Module or a list of them. For activity that you "
            "already have as an array, use nd.from_array."
        )
    given = _as_inputs(inputs, sfreq, tmin, labels)
    values, lengths = given.values, _lengths(given)
    probes = [_probe(own, submodule, batch_first, all_layers, call) for own in modules]
    found = [
        _run(probe, values, lengths, int(random_stream(seed, f"module {k}").integers(2**63)))
        for k, probe in track(list(enumerate(probes)), "Running the modules")
    ]
    channels = [probe.channels(own.shape[1]) for probe, own in zip(probes, found, strict=True)]
    if any(own != channels[0] for own in channels):
        raise NeurodynError(
            f"The modules differ in their units ({listing(own.shape[1] for own in found)}) or "
            "layers, so they make no ensemble. Convert each by itself."
        )
    kept = given.drop_vars([name for name, own in given.coords.items() if "channel" in own.dims])
    attrs = (
        logs_of(given) | {"unit": "a.u."} | {k: v for k, v in given.attrs.items() if k == "sfreq"}
    )
    activity = xr.DataArray(np.stack(found), kept.coords, ("model", *given.dims), attrs=attrs)
    activity = activity.assign_coords({name: ("channel", own) for name, own in channels[0].items()})
    activity = activity.assign_coords(model=range(len(found))) if several else activity[0]
    names = [type(own).__name__ for own in modules]
    options = {"submodule": submodule, "all_layers": all_layers, "seed": seed}
    return with_step(activity, "from_torch", module=names if several else names[0], **options)


def _as_inputs(inputs: Any, sfreq: float | None, tmin: float, labels: dict[str, Any]) -> Any:
    if isinstance(inputs, xr.DataArray | xr.Dataset):
        if sfreq is not None or tmin or labels:
            raise NeurodynError(
                f"An Activity has its own times and labels. Leave out "
                f"{listing(labels or ['sfreq and tmin'])}, or use assign_coords."
            )
        given = as_activity(inputs).drop_vars("model", errors="ignore")
    else:
        if sfreq is None:
            raise NeurodynError("Give sfreq, the module's steps per second, with an array.")
        if isinstance(inputs, torch.Tensor):
            inputs = inputs.detach().cpu().double().numpy()
        given = from_array(inputs, sfreq=sfreq, tmin=tmin, **labels)
    if getattr(given, "ndim", 0) != 3:
        raise NeurodynError("inputs must be (trial, channel, time), with no other dimension.")
    return given


def _lengths(given: xr.DataArray) -> np.ndarray:
    ended = np.isnan(given.values).all(axis=1)
    odd = ended[:, 0] | (ended[:, :-1] > ended[:, 1:]).any(axis=1)
    odd |= (~np.isfinite(given.values).all(axis=1) & ~ended).any(axis=1)
    if odd.any():
        raise NeurodynError(
            f"The inputs of trial {listing(given['trial'].values[odd])} are infinite, or NaN "
            "before the trial's end. Fill them in, or drop those trials."
        )
    return (~ended).sum(axis=1)


def _probe(
    module: Any, submodule: str | None, batch_first: bool | None, all_layers: bool, call: Any
) -> Probe:
    parts = dict(module.named_modules(remove_duplicate=False))
    if submodule and submodule not in parts:
        raise unknown("submodule", submodule, list(parts)[1:], where=type(module).__name__)
    target = parts[submodule or ""]
    if all_layers and not isinstance(target, nn.RNNBase):
        raise NeurodynError(
            f"all_layers applies to an nn.RNN, GRU or LSTM, not a {type(target).__name__}. "
            "Name one as the submodule."
        )
    if isinstance(module, nn.RNNCellBase) and call is None:
        return Probe(module, target, False, False, _stepped)
    if batch_first is None:
        batch_first = _layout(list(parts.values()), type(module).__name__)
    return Probe(module, target, batch_first, all_layers, call)


def _layout(parts: Sequence[Any], name: str) -> bool:
    layouts = {bool(part.batch_first) for part in parts if isinstance(part, nn.RNNBase)}
    if len(layouts) != 1:
        raise NeurodynError(
            f"Say how {name} takes its input: batch_first=True for (trial, time, input), or False "
            "for (time, trial, input)."
        )
    return layouts.pop()


def _stepped(cell: Any, x: Any) -> Any:
    state, steps = None, []
    for step in x:
        state = cell(step, state)
        steps.append(state[0] if isinstance(state, tuple) else state)
    return torch.stack(steps)


def _run(probe: Probe, values: np.ndarray, lengths: np.ndarray, seed: int) -> np.ndarray:
    modes = {part: part.training for part in probe.module.modules()}
    out = None
    try:
        probe.module.eval()
        with torch.no_grad(), torch.random.fork_rng(range(torch.accelerator.device_count())):
            torch.manual_seed(seed)
            # Padding would reach back into a trial through a bidirectional layer.
            for length in np.unique(lengths):
                found = probe.run(values[lengths == length, :, :length])
                if out is None:
                    shape = (len(values), found.shape[1], values.shape[2])
                    out = np.full(shape, np.nan, found.dtype)
                out[lengths == length, :, :length] = found
    finally:
        for part, mode in modes.items():
            part.training = mode
    assert out is not None
    return out
