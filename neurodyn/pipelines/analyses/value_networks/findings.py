"""What the parts of the study share: its materials, and the report as it grows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.history import Data
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.selection.monkeys import Monkey
from neurodyn.pipelines.cache import cached
from neurodyn.report.content import Exhibit, Panel, Score, Table
from neurodyn.report.prose import series

_OVER_NETWORKS = "The t-tests are over networks, and take the monkeys' data as given."
_HEADINGS = {
    "low": "95% low",
    "high": "95% high",
    "statistic": "t",
    "df": "df",
    "effect_size": "Cohen's d",
    "corrected_p_value": "p (Holm)",
    "neuron_low": "low over neurons",
    "neuron_high": "high over neurons",
}


@dataclass
class Findings:
    monkeys: Mapping[str, Monkey]
    # The cohorts that are retrained, and for each of them a twin for each monkey.
    cohorts: dict[str, Ensemble] = field(default_factory=dict)
    twins: dict[str, dict[str, Ensemble]] = field(default_factory=dict)
    results: dict[str, xr.Dataset] = field(default_factory=dict)
    scores: list[Score] = field(default_factory=list)
    exhibits: list[Exhibit] = field(default_factory=list)

    @property
    def origin(self) -> str:
        """What opens the caption of everything that rests on the monkeys."""
        names = [name for name, own in self.monkeys.items() if _is_simulated(own.trials)]
        return f"Simulated data (monkey{'s' * (len(names) > 1)} {series(names)}). " if names else ""

    def draw(self, figure: Figure, title: str, caption: str) -> None:
        self.exhibits.append(Panel.of(figure, title, self.origin + caption))

    def tabulate(self, frame: pd.DataFrame, title: str, caption: str) -> None:
        self.exhibits.append(Table.of(frame, title, self.origin + caption))

    def test(
        self,
        test: xr.Dataset | xr.DataArray,
        name: str,
        title: str,
        caption: str,
        *,
        over: str = _OVER_NETWORKS,
        estimate: str = "difference",
    ) -> None:
        """A table of paired tests, whose rows also become scores."""
        test = test.to_dataset("measure") if isinstance(test, xr.DataArray) else test
        frame = test.reset_coords(drop=True).to_dataframe(list(test["difference"].dims))
        for key, row in frame.iterrows():
            cohort, *rest = key if isinstance(key, tuple) else [key]
            measure = ", ".join(map(str, rest)) or estimate
            value, low, high, p_value = row[["difference", "low", "high", "p_value"]]
            label = f"{name}{', simulated data' * bool(self.origin)}"
            self.scores.append(Score(label, cohort, measure, value, low, high, p_value=p_value))
        headings = {"difference": estimate, **_HEADINGS}
        frame = frame[[column for column in headings if column in frame]].rename(columns=headings)
        frame = frame.reset_index().rename(columns=lambda column: column.replace("_", " "))
        self.tabulate(frame, title, f"{caption} {over}")

    def probe(self, label: str, measure: Callable[..., xr.Dataset], **options: Any) -> xr.Dataset:
        """A measure along ``cohort`` and ``group``: rational, and retrained on each monkey."""
        groups = ["rational", *(f"retrained on {name}" for name in self.monkeys)]
        rows = [
            joined(
                {
                    group: cached(f"{label} of {name}, {group}", measure, own, **options)
                    for group, own in zip(groups, [cohort, *self.twins[name].values()], strict=True)
                },
                "group",
            )
            for name, cohort in self.cohorts.items()
        ]
        return joined(dict(zip(self.cohorts, rows, strict=True)), "cohort")


def _is_simulated(trials: pd.DataFrame) -> bool:
    return "simulated" in trials and not trials["simulated"].isin([False]).all()


def joined(parts: Mapping[str, Any], dim: str) -> Any:
    """Results along a new dimension, in their order."""
    result = xr.concat(parts.values(), dim, join="outer")
    return result.assign_coords({dim: list(parts)})


def before_and_after(values: Data) -> Data:
    """Of a probe: the rational networks, and the mean of each one's retrained twins."""
    rational, twins = values.isel(group=0, drop=True), values.isel(group=slice(1, None))
    return joined({"rational": rational, "retrained": twins.mean("group")}, "group")
