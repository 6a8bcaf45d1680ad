"""The ``[[decode_regions]]`` and ``[[discriminating_latents]]`` sections."""

from collections.abc import Mapping
from typing import ClassVar

import xarray as xr

from neurodyn.core.errors import listing
from neurodyn.decoding.best_latents import discriminating_latents
from neurodyn.decoding.regions import decode_regions
from neurodyn.pipelines.analyses.base import Outcome, Results
from neurodyn.pipelines.analyses.decoder_base import OneDecoder
from neurodyn.pipelines.analyses.group_base import each, stacked, subject_table
from neurodyn.pipelines.sections import Count, OneOrMore
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Method, Panel
from neurodyn.report.figures.decoding_parts import plot_best_latents, plot_regions
from neurodyn.report.prose import series
from neurodyn.report.references import PETERS

_KINDS = ("nested", "optimistic")
_NOUNS = ("region", "subcircuit")
_PER_NOUN = ("{}_accuracy", "{}_channels", "nested_added_{}s", "optimistic_added_{}s")


class DecodeRegions(OneDecoder):
    section: ClassVar = "decode_regions"
    rank: ClassVar = 24

    by: str = "region"
    subcircuits: dict[str, OneOrMore[str]] = {}

    def run(self, subject: Subject, seed: int) -> Outcome:
        activity = self.trials(subject)
        settings = self.model_dump(include={"by", "subcircuits"}) | self.arguments(activity, seed)
        result = decode_regions(activity, self.label, **settings)
        scores = [self.score(result, "accuracy", f"{self.method}, all channels", activity)]
        scores += [
            self.score(result, f"{kind}_best_region", f"Best region ({kind})", activity)
            for kind in _KINDS
        ]
        panel = self._panel(result, "n counts channels, and lines through dots are 95% intervals.")
        return Outcome({"regions": result}, scores, [panel])

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        if len(results) < 2:
            return []
        names = [name.format(noun) for noun in _NOUNS for name in _PER_NOUN]
        names += ["accuracy", "chance", "accuracy_without", *(f"{k}_best_region" for k in _KINDS)]
        found = stacked(results, "regions", names)
        remark = (
            "Means ± standard error over the n subjects that have each; small dots are subjects. "
            "Where n falls, the mean moves for that reason too, so trust the tests."
        )
        named = [region for own in self.subcircuits.values() for region in own]
        if absent := [region for region in named if region not in found["region"].values]:
            remark += f" No subject has the subcircuits' regions {listing(absent)}."
        columns = {"All channels": found["accuracy"]}
        columns |= {f"Best region ({kind})": found[f"{kind}_best_region"] for kind in _KINDS}
        caption = (
            f"Balanced accuracy of {self.method}. The nested best region is chosen in each fold "
            "from its training trials; the optimistic one is the highest held-out score."
        )
        columns |= each(found["region_accuracy"], "region", "{}")
        return [
            self._panel(found, remark),
            subject_table(columns, "Regions by subject", caption),
            *self._tests_of(found),
        ]

    def methods(self) -> Method:
        circuits = (f"{name} ({series(own)})" for name, own in self.subcircuits.items())
        return self.write_up(
            self.decoding([self.method]),
            f"This was done for each {self.by} alone, with no more latents than features, and "
            "while adding them from the least accurate up. That order was found in each fold by "
            "cross-validation within its training trials (nested); the order by held-out accuracy "
            "is given too, as optimistic.",
            f"The subcircuits {series(circuits)} were added likewise, and left out in turn."
            * bool(self.subcircuits),
            cite=(PETERS,),
        )

    def _panel(self, result: xr.Dataset, remark: str) -> Panel:
        caption = (
            f"Held-out accuracy of {self.method} for {self.label}, {self.validation()}. The nested "
            "order comes from each fold's training trials. The optimistic one comes from the "
            f"held-out scores, so it starts too low and rises even with no signal. {remark}"
        )
        return Panel.of(plot_regions(result), "Contribution of regions", caption)

    def _tests_of(self, found: xr.Dataset) -> list[Exhibit]:
        nouns = [noun for noun in _NOUNS if noun in found.dims]
        alone, together = dict[str, xr.DataArray](), {}
        for noun in nouns:
            alone |= each(
                found[f"{noun}_accuracy"] - found["chance"], noun, f"{noun} {{}} − chance"
            )
            gains = found[f"nested_added_{noun}s"].diff(f"n_{noun}s").mean(f"n_{noun}s")
            together[f"Gain per added {noun} (nested)"] = gains
        several = found["accuracy"].where(found["region_accuracy"].count("region") > 1)
        together["All channels − best region (nested)"] = several - found["nested_best_region"]
        if "subcircuit" in nouns:
            loss = found["accuracy_without"] - found["accuracy"]
            together |= each(loss, "subcircuit", "Without {} − all channels")
        caption = (
            "Within subjects, so their different regions don't enter. A subcircuit counts in those "
            "who have it and something else. Accuracy also rises with channels alone."
        )
        return [
            *self.tests("Each region against chance", "In the subjects that have it.", alone),
            *self.tests("Adding and dropping regions", caption, together),
        ]


class DiscriminatingLatents(OneDecoder):
    section: ClassVar = "discriminating_latents"
    rank: ClassVar = 26

    n_best: Count = 3

    def run(self, subject: Subject, seed: int) -> Outcome:
        activity = self.trials(subject)
        arguments = self.arguments(activity, seed)
        result = discriminating_latents(activity, self.label, n_best=self.n_best, **arguments)
        scores = [self.score(result, name, own, activity) for name, own in self._titles().items()]
        caption = (
            f"The latents whose variance {self.label} explains best, and below, the classes' mean "
            "paths through them. All trials made this fit and this choice, so the separation is "
            "optimistic; the nested score says whether it holds in new trials."
        )
        panel = Panel.of(plot_best_latents(result), "The most discriminating latents", caption)
        return Outcome({"latents": result}, scores, [panel])

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        if len(results) < 2:
            return []
        found = stacked(results, "latents", [*self._titles(), "chance"])
        columns = {title: found[name] for name, title in self._titles().items()}
        chosen = [own["latents"]["selected"].to_series() for own in results.values()]
        columns["Chosen on all trials"] = found["chance"].copy(
            data=[", ".join(own.index[own]) for own in chosen]
        )
        caption = (
            f"Balanced accuracy of {self.method}. The nested latents are fitted and chosen in each "
            "fold, and the optimistic ones on all trials. Each subject's latents are its own, "
            "whatever their numbers."
        )
        best, title = found["nested_accuracy"], self._titles()["nested_accuracy"]
        tested = {
            f"{title} − chance": best - found["chance"],
            f"{title} − all latents": best - found["accuracy"],
        }
        return [
            subject_table(columns, "The most discriminating latents", caption),
            *self.tests("Do the best latents suffice?", "", tested),
        ]

    def methods(self) -> Method:
        return self.write_up(
            self.decoding([self.method]),
            f"This was repeated with the {self.n_best} latents whose variance between trials the "
            "classes explained best. They were chosen from each fold's training trials (nested), "
            "and for display from all trials (optimistic).",
            cite=(PETERS,),
        )

    def _titles(self) -> dict[str, str]:
        best = {f"{kind}_accuracy": f"Best {self.n_best} latents ({kind})" for kind in _KINDS}
        return {"accuracy": "All latents", **best}
