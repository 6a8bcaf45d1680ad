"""Band power in steps that are aligned to each trial's event."""

import numpy as np
import xarray as xr

from neurodyn.core.channels import channel_positions, take_channels
from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import recorded
from neurodyn.core.progress import track
from neurodyn.core.timing import Window, floor_steps, sampling_rate
from neurodyn.core.validation import field_signal
from neurodyn.preprocess.blockwise import local_applier
from neurodyn.preprocess.epochs import epoch
from neurodyn.preprocess.power import Bands, as_power, band_filters, power_in_steps
from neurodyn.preprocess.trials import Event


@recorded
def epoch_power(
    recording: xr.Dataset,
    event: Event,
    window: Window,
    bands: Bands,
    *,
    step: float = 0.01,
    log: bool = False,
    order: int | None = None,
) -> xr.DataArray:
    """`epoch` and `band_power` of a continuous Recording at once, with the faults of neither order.

    The filters see the signal around each trial, so a trial has no edges, and the steps count
    from each event, so no trial is shifted. The arguments are those of the two functions.
    """
    signal = field_signal(recording)
    if "trial" in signal.dims or not isinstance(recording, xr.Dataset):
        raise NeurodynError("These data are already cut into trials. Use nd.band_power.")
    filters = band_filters(signal, bands, step, order)
    voltage = epoch(recording, event, window)
    within_trial = power_in_steps(filters, voltage, step)
    n_steps = within_trial.steps_within(0, voltage.sizes["time"])[1]
    if not n_steps:
        raise NeurodynError(f"step={step:g} is longer than window={window}. Both are in seconds.")
    kept = channel_positions(recording, voltage["channel"].values)
    compute = local_applier(take_channels(recording, kept))
    zeros = floor_steps(voltage["onset"].values * sampling_rate(signal) + 0.5)
    edges = within_trial.edges(0, n_steps)
    values = np.empty((*voltage.shape[:2], len(filters), n_steps), voltage.dtype)
    for trial in track(range(len(zeros)), "Band power"):
        operation = power_in_steps(filters, signal, step, zeros[trial])
        first = within_trial.first_step - operation.first_step
        values[trial] = compute(operation, first, first + n_steps)
        unobserved = np.isnan(voltage.values[trial, :, : edges[-1]])
        spoilt = np.logical_or.reduceat(unobserved, edges[:-1], axis=1)
        np.copyto(values[trial], np.nan, where=spoilt[:, None])
    return as_power(voltage, values, filters, within_trial.first_step, step, log)
