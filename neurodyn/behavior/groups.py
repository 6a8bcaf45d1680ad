"""The results of several groups of trials, such as patients or sessions, as one Dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from neurodyn.core.errors import listing
from neurodyn.core.history import logs_of


def join_groups(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Estimates go along ``group``. Trials go end to end, with their group in ``trial_group``."""
    # Without their logs, which xarray would copy at every step.
    bare = [result.drop_attrs(deep=False) for result in results.values()]
    joined = xr.concat(
        [result.drop_dims("trial", errors="ignore") for result in bare],
        xr.DataArray(list(results), dims="group", name="group"),
        data_vars="all",
        join="outer",
        fill_value={"n_trials": 0, "passes": False, "separated": False},
    )
    if "trial" in bare[0].dims:
        names = [name for name, variable in bare[0].items() if "trial" in variable.dims]
        trials = xr.concat([result[names] for result in bare], "trial")
        groups = np.repeat(list(results), [result.sizes["trial"] for result in bare])
        joined = joined.assign(trials.data_vars).assign_coords(trial_group=("trial", groups))
    logs = {group: logs_of(result) for group, result in results.items()}
    noted: dict[str, list[str]] = {}
    for group, log in logs.items():
        for note in log["notes"]:
            noted.setdefault(note, []).append(group)
    return joined.assign_attrs(
        history=next(iter(logs.values()))["history"],
        dropped=[entry for log in logs.values() for entry in log["dropped"]],
        notes=[f"{listing(groups, 8)}: {note}" for note, groups in noted.items()],
    )


def split_groups(result: xr.Dataset, limit: int | None = None) -> dict[str, xr.Dataset]:
    """The first groups' results by name. A result without groups has the name ""."""
    if "group" not in result.dims:
        return {"": result}
    bare, parts = result.drop_attrs(deep=False), {}
    for group in result["group"].values[:limit].tolist():
        trials = {"trial": bare["trial_group"].values == group} if "trial" in bare.dims else {}
        parts[group] = bare.sel(group=group).isel(trials)
    return parts
