"""A survey's main figures, over its networks."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

_FEWEST_TO_CORRELATE = 4


class Measure(NamedTuple):
    """One value for each network, and what Gu et al. report for each task."""

    values: np.ndarray
    juice: str = ""
    order: str = ""


def measures(survey: xr.Dataset) -> dict[str, Measure]:
    """By name. A yes or no for each network is a boolean."""
    kind, r = survey.attrs["kind"], survey["weight_r"]
    pooled, apart = r.sel(pooling="pooled"), r.sel(pooling=["A first", "B first"]).mean("pooling")
    events = survey.attrs["events"]
    at_cue = survey.isel(time=np.flatnonzero(survey["time"] < events["cue"])[-1])
    accuracy, angle = at_cue["accuracy"], at_cue["readout_angle"].sel(label=f"chosen_{kind}")
    found: dict[str, tuple[Any, ...]] = {
        "indifference_point": (survey["indifference_point"], "near 1.7", "near 1.7"),
        "slope": (survey["slope"],),
        "order_bias": (survey["order_bias"],),
        "juice_decoding_at_cue": (accuracy.sel(label="chosen_juice"), "high", "chance"),
        "order_decoding_at_cue": (accuracy.sel(label="chosen_order"), "transient", "high"),
        "side_decoding_at_cue": (accuracy.sel(label="chosen_side"), "chance", "chance"),
        "readout_angle_at_cue": (angle, "90", "90"),
        "variance_in_two_pcs": (
            survey["explained_variance"].sum("axis"),
            "0.916 in one",
            "0.957 in one",
        ),
        "axis_angle": (survey["axis_angle"], "about 110", "near 0"),
        "rotation_index": (survey["rotation_index"], "0.42 ± 0.24", "0.87 ± 0.08"),
        "encoding_choice_r": (survey["encoding_choice_r"].sel(frame=kind), "positive", "negative"),
        "r_incoming_offers": (pooled.sel(pair="incoming offers"), "positive", "positive"),
        "r_incoming_offers_by_order": (apart.sel(pair="incoming offers"), "negative", "positive"),
        "r_both_offers_in_phase_2": (pooled.sel(pair="both offers in phase 2"), "", "negative"),
        "r_offer_1_in_both_phases": (
            pooled.sel(pair="offer 1 in both phases"),
            "positive",
            "negative",
        ),
    }
    if survey.sizes["delay"] > 1:
        biases = survey["delayed_order_bias"].sel(changed="delay2")
        change = biases.isel(delay=-1) - biases.isel(delay=0)
        found["order_bias_change_with_delay2"] = (change, "", "negative")
    if "circuit_recurrent" in survey:
        recurrent, leading = survey["circuit_recurrent"].values, survey["circuit_eigenvalues"][:, 0]
        back, forth = recurrent[:, 0, 1], recurrent[:, 1, 0]
        turn = leading.imag / survey.attrs["tau"] * (events["offer2"] - events["offer1_off"])
        found |= {
            "circuit_r_squared": (survey["circuit_r_squared"],),
            "circuit_inhibits_mutually": ((back < 0) & (forth < 0), "yes", "no"),
            "circuit_has_opposite_signs": (back * forth < 0, "no", "yes"),
            "circuit_has_complex_eigenvalues": (leading.imag > 0, "", "yes"),
            "circuit_eigenvalue_real_part": (leading.real, "", "near 1"),
            "circuit_turn_in_delay": (np.degrees(turn), "", "about 90"),
        }
    return {name: Measure(np.asarray(own), *paper) for name, (own, *paper) in found.items()}


def inhibition_correlations(survey: xr.Dataset) -> dict[str, tuple[float, float, int]]:
    """Across networks, Pearson's r of the circuits' mutual inhibition with others, its p, and n."""
    found = {}
    for name in (
        ("axis_angle", "circuit_input_inhibition") if "circuit_inhibition" in survey else ()
    ):
        pairs = survey[["circuit_inhibition", name]].dropna("model").to_dataarray().values
        if pairs.shape[1] >= _FEWEST_TO_CORRELATE and np.ptp(pairs, axis=1).all():
            r, p_value = stats.pearsonr(*pairs)
            found[name] = float(r), float(p_value), pairs.shape[1]
    return found
