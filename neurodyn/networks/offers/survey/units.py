"""What single units code: Figures 2, 3 and 7."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.geometry.regression import regress
from neurodyn.geometry.selectivity import roc_preference
from neurodyn.geometry.tuning_correlation import correlate_terms
from neurodyn.geometry.weights import correlate_weights
from neurodyn.networks.offers.survey.member import Run

FRAMES = ("juice", "order")
TERMS = ("value_1 in phase 1", "value_1 in phase 2", "value_2 in phase 2")
# The rows of Figure 7.
PAIRS = {
    "incoming offers": (TERMS[0], TERMS[2]),
    "both offers in phase 2": (TERMS[1], TERMS[2]),
    "offer 1 in both phases": (TERMS[0], TERMS[1]),
}
POOLINGS = ("pooled", "averaged", "A first", "B first")


def preferences(run: Run, activity: xr.DataArray) -> dict[str, Any]:
    """Each unit's encoding of offer 1 against its choice preference, in both frames."""
    first, second = run.phase_ends.values()
    apart = regress(activity, "value_1", window=first, by="first")["weight"]
    encoding = [
        apart.sel(trial_type="A") - apart.sel(trial_type="B"),
        regress(activity, "value_1", window=first)["weight"],
    ]
    areas = [
        roc_preference(activity, label, prefer=prefer, window=second)["auc"]
        for label, prefer in (("chosen_juice", "A"), ("chosen_order", 1))
    ]
    coords = {"frame": list(FRAMES), "channel": activity["channel"].values}
    slopes, auc = (
        xr.DataArray([own.values.ravel() for own in each], coords) for each in (encoding, areas)
    )
    # A unit that is silent in both windows would sit at the centre of the cloud.
    silent = ((slopes == 0) & (auc == 0.5)).all("frame")
    found = correlate_terms(np.stack([slopes.where(~silent), auc.where(~silent)], axis=-1), None)
    example = int(np.abs(slopes.sel(frame=run.task.kind).values).argmax())
    return {
        "encoding": slopes,
        "choice_preference": auc,
        "encoding_choice_r": ("frame", found["r"][:, 0, 1]),
        "n_silent": int(silent.sum()),
        "example_unit": str(activity["channel"].values[example]),
        "example_activity": run.means(run.snapshots(activity.isel(channel=example))),
    }


def weight_correlations(run: Run, activity: xr.DataArray) -> dict[str, Any]:
    """Between the weights of the two values, on the cross-shaped subset of the offers."""
    regressors = {"phase 1": ["value_1"], "phase 2": ["value_1", "value_2"]}
    pooled, averaged, apart = (
        correlate_weights(activity, regressors, run.phase_ends, where="on_cross", **options)
        for options in ({}, {"by": "first", "average": True}, {"by": "first"})
    )
    fits = pooled, averaged, apart.sel(trial_type="A"), apart.sel(trial_type="B")
    coords = {"pooling": list(POOLINGS), "pair": list(PAIRS)}

    def table(name: str) -> xr.DataArray:
        rows = [
            [fit[name].sel(term=a, other_term=b).item() for a, b in PAIRS.values()] for fit in fits
        ]
        return xr.DataArray(rows, coords)

    return {
        "weight": pooled["estimate"].reset_coords(drop=True),
        "weight_r": table("r"),
        "weight_corrected_r": table("corrected_r"),
    }
