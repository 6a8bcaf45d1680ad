"""The sections on cue sequences, after Bénon et al."""

from typing import ClassVar

import pandas as pd
import xarray as xr

from neurodyn.behavior.irrationality import irrational_choices
from neurodyn.behavior.pseudo_values import pseudo_value_profiles
from neurodyn.behavior.value_profile import PRIOR_SD, value_profile
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.choice_tables import ChoiceAnalysis
from neurodyn.pipelines.sections import Positive
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Method, Panel
from neurodyn.report.figures.cue_choices import (
    plot_irrational_choices,
    plot_pseudo_values,
    plot_value_profile,
)
from neurodyn.report.references import BENON


def _profile_in_words(prior_sd: float) -> str:
    return (
        "The value of each combination of probability and magnitude was fitted to the choices by "
        f"logistic regression, with a Gaussian prior of SD {prior_sd:g} (Bénon et al.)."
    )


class ValueProfile(ChoiceAnalysis):
    section: ClassVar = "value_profile"
    rank: ClassVar = 12

    prior_sd: Positive = PRIOR_SD

    def fit(self, table: pd.DataFrame) -> xr.Dataset:
        return value_profile(table, prior_sd=self.prior_sd)

    def run(self, subject: Subject, seed: int) -> Outcome:
        result = self.result(subject)
        caption = (
            "The value of an option, fitted to the choices and centred on 0. "
            '"?" is an attribute not seen by the time of the choice; a blank cell never occurred.'
        )
        panel = Panel.of(plot_value_profile(result), "Value profile", caption)
        return Outcome({"profile": result}, [], [panel])

    def methods(self) -> Method:
        return self.write_up(_profile_in_words(self.prior_sd), cite=(BENON,))


class IrrationalChoices(ChoiceAnalysis):
    section: ClassVar = "irrational_choices"
    rank: ClassVar = 13

    prior_sd: Positive = PRIOR_SD

    def fit(self, table: pd.DataFrame) -> xr.Dataset:
        return irrational_choices(table, prior_sd=self.prior_sd)

    def run(self, subject: Subject, seed: int) -> Outcome:
        result = self.result(subject)
        pooled = result.drop_dims("trial").sel(trial_type="all")
        overall = xr.Dataset(
            {
                "irrational_rate": pooled["overall_rate"],
                "n_trials": pooled["n_trials"].sum("n_cues"),
            }
        )
        scores = self.scores_of(overall, "choice", "all trials", ["irrational_rate"])
        for count in result["n_cues"].values:
            rates = pooled.sel(n_cues=count).rename(rate="irrational_rate")
            measures = ["irrational_rate", "corrected_rate"]
            scores += self.scores_of(rates, "choice", f"{count} cues", measures)
        caption = (
            "Choices of the option that the chooser's own value profile ranks lower, ± standard "
            "error. Right: what is left once the difference in value is regressed away."
        )
        panel = Panel.of(plot_irrational_choices(result), "Irrational choices", caption)
        return Outcome({"rates": result}, scores, [panel])

    def methods(self) -> Method:
        return self.write_up(
            _profile_in_words(self.prior_sd),
            "A choice of the option with the lower fitted value counted as irrational. Rates were "
            "also corrected for the difference in value.",
            cite=(BENON,),
        )


class PseudoValueProfiles(ChoiceAnalysis):
    section: ClassVar = "pseudo_value_profiles"
    rank: ClassVar = 14

    prior_sd: Positive = PRIOR_SD

    def fit(self, table: pd.DataFrame) -> xr.Dataset:
        return pseudo_value_profiles(table, prior_sd=self.prior_sd)

    def run(self, subject: Subject, seed: int) -> Outcome:
        result = self.result(subject)
        measures = ["asymmetry", "current_weight", "previous_weight"]
        scores = self.scores_of(result, "choice", "pseudo-value", measures, asymmetry="p_value")
        caption = (
            "The value of the option attended last, by the ranks of its current and its previous "
            "cue. The asymmetry (with its 95% interval) is negative if the latter weighs more."
        )
        panel = Panel.of(plot_pseudo_values(result), "Pseudo-value profile", caption)
        return Outcome({"profiles": result}, scores, [panel])

    def methods(self) -> Method:
        return self.write_up(
            "Pseudo-values of the attended option were fitted to the choices by the ranks of its "
            f"current and previous cue, with a Gaussian prior of SD {self.prior_sd:g}. The "
            "asymmetry is the current rank's weight minus the previous one's (Bénon et al.).",
            cite=(BENON,),
        )
