"""The regression of Bénon et al. for sequences of cues."""

import numpy as np
import xarray as xr

from neurodyn.core.conditions import label_values
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.history import with_note

RANKS = ["rank_1", "rank_2", "rank_3"]
CONSISTENCY = ["consistency_2", "consistency_3"]
TRIAL_TYPE = "cue_trial_type"
COMPLETE = "has_three_cues"


def with_cue_design(session: xr.DataArray) -> xr.DataArray:
    """The first three onsets, with centred ranks, consistency terms and the type of trial."""
    if not 3 <= session.sizes["time"] <= 4:
        raise NeurodynError(
            f"Bénon's design needs one time step for each of 3 or 4 cues, and the Activity has "
            f"{session.sizes['time']}. Make it with nd.event_rates."
        )
    r1, r2, r3 = (_centred_rank(session, name) for name in RANKS)
    complete = ~np.isnan(r1 + r2 + r3)
    o1, o2, o3 = (_named(session, f"option_{k}", ("left", "right"), complete) for k in (1, 2, 3))
    a1, a2 = (
        _named(session, f"attribute_{k}", ("probability", "magnitude"), complete) for k in (1, 2)
    )
    if (odd := (complete & ((o1 == o2) == (a1 == a2))).any(axis=0)).any():
        trials = listing(session["trial"].values[odd], 8)
        raise NeurodynError(
            "The second cue must share either its option or its attribute with the first, and "
            f"does not in {counted(odd.sum(), 'trial')}: {trials}. Mend their labels, or drop them."
        )
    lead = np.where(o1 == o3, r1, -r1) + np.where(o2 == o3, r2, -r2)
    labels = dict(zip(RANKS, (r1, r2, r3), strict=True))
    labels |= dict(zip(CONSISTENCY, (np.sign(r1) * r2, r3 * np.sign(lead)), strict=True))
    labels[TRIAL_TYPE] = np.where(complete, np.where(o1 == o2, "option", "attribute"), "")
    labels[COMPLETE] = complete
    session = session.isel(time=slice(3)).assign_coords(
        {
            name: (("model", "trial"), own) if len(own) > 1 else ("trial", own[0])
            for name, own in labels.items()
        }
    )
    if complete.all():
        return session
    return with_note(session, "The CCM uses only trials with three cues or more.", warning=False)


def _centred_rank(session: xr.DataArray, name: str) -> np.ndarray:
    ranks = label_values(session, name)
    if ranks.dtype.kind == "U" or not (np.isin(ranks, range(1, 6)) | np.isnan(ranks)).all():
        raise NeurodynError(
            f'"{name}" must be a number from 1 to 5, or missing if the trial ended earlier. '
            f"It holds: {listing(map(repr, np.unique(ranks).tolist()), 8)}."
        )
    return ranks.astype(float) - 3


def _named(
    session: xr.DataArray, name: str, allowed: tuple[str, str], complete: np.ndarray
) -> np.ndarray:
    values = label_values(session, name).astype(str)
    wrong = complete & ~np.isin(values, allowed)
    if wrong.any():
        held = np.unique(np.broadcast_to(values, wrong.shape)[wrong]).tolist()
        raise NeurodynError(
            f'"{name}" must be "{allowed[0]}" or "{allowed[1]}" in trials with three cues. '
            f"It holds: {listing(map(repr, held), 8)}."
        )
    return values
