"""The overview of ``[[trajectories]]``: Lyapunov exponents and hull overlap across subjects."""

from collections.abc import Mapping

import xarray as xr

from neurodyn.latent.convergence import early_and_late, log_fit
from neurodyn.pipelines.analyses.base import Results
from neurodyn.pipelines.analyses.group_base import GroupAnalysis, each, stacked, subject_table
from neurodyn.report.content import Exhibit, Panel
from neurodyn.report.figures.convergence import plot_group_hulls, plot_group_lyapunov


def lyapunov_overview(
    section: GroupAnalysis, results: Mapping[str, Results], split: float | None
) -> list[Exhibit]:
    """The mean exponent over time, and the test of early against late."""
    found = stacked(results, "lyapunov", ["exponent", "null_mean"])
    split = _middle(found) if split is None else split
    own = early_and_late(found["exponent"], split)
    surplus = early_and_late(found["exponent"] - found["null_mean"], split)
    measures = {
        "late − early": own["late"] - own["early"],
        "late − early, beyond surrogates": surplus["late"] - surplus["early"],
        "late − surrogates": surplus["late"],
    }
    tested: dict[str, xr.DataArray] = {}
    for name, values in measures.items():
        tested |= each(values, "condition", f"{{}}: {name}")
    caption = (
        "Means ± standard error over subjects. Noise lifts the exponent above zero, so trials "
        "converge where it is below its surrogates. The dotted line parts early from late."
    )
    reading = (
        f"In 1/s, paired by subject, with late from {split:g} s on. Late − early is the test of "
        "Peters et al., which a change in noise can also pass. Only the rows against surrogates "
        "speak of convergence, where they are negative."
    )
    return [
        Panel.of(plot_group_lyapunov(found, split), "Lyapunov exponents", caption),
        *section.tests("Lyapunov exponents, early against late", reading, tested),
    ]


def hulls_overview(
    section: GroupAnalysis, results: Mapping[str, Results], split: float | None
) -> list[Exhibit]:
    """The mean overlap over time with its log fit, and tests of its decline."""
    found = stacked(results, "hulls", ["overlap", "null_mean"])
    caption = "Means ± standard error over subjects."
    if found.sizes["time"] < 3:
        return [Panel.of(plot_group_hulls(found, None), "Overlap of hulls", caption)]
    split = _middle(found) if split is None else split
    fit, fits = log_fit(found["overlap"].mean("subject")), log_fit(found["overlap"])
    surplus = early_and_late(found["overlap"] - found["null_mean"], split)
    caption += (
        f" The mean is fitted as {fit['intercept'].item():.2f} + ({fit['slope'].item():.3f}) × "
        f"ln(time left), with r² = {fit['r2'].item():.2f}; a straight line has "
        f"{fit['linear_r2'].item():.2f}."
    )
    columns = {"Slope": fits["slope"], "r², log": fits["r2"], "r², line": fits["linear_r2"]}
    tested = {
        "Slope of the log fit": fits["slope"],
        "r²: log fit − straight line": fits["r2"] - fits["linear_r2"],
        "Late − early, beyond shuffles": surplus["late"] - surplus["early"],
        "Late − shuffles": surplus["late"],
    }
    meaning = (
        "Overlap against the logarithm of the time left until one step after the last hull. A "
        "positive slope is an overlap that falls."
    )
    return [
        Panel.of(plot_group_hulls(found, fit), "Overlap of hulls", caption),
        subject_table(columns, "Log fit of the overlap by subject", meaning),
        *section.tests("Decline of the overlap", f"Late is from {split:g} s on.", tested),
    ]


def _middle(found: xr.Dataset) -> float:
    return round(float(found["time"].min() + found["time"].max()) / 2, 9)
