"""The section that runs Gu et al.'s analyses on a study's offer networks."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from neurodyn.core.errors import NeurodynError, unknown
from neurodyn.networks.offers.survey.summary import inhibition_correlations, measures
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.analyses.joint import JointAnalysis, Materials
from neurodyn.pipelines.cache import cached
from neurodyn.pipelines.sections import Count, CountOrZero, Name, Number, OneOrMore
from neurodyn.report.content import Exhibit, Method, Panel, Score, Table
from neurodyn.report.figures import circuits, offer_circuits, offer_survey
from neurodyn.report.prose import series
from neurodyn.report.references import GU

Surveys = Mapping[str, xr.Dataset]
_WHOLE_ABOVE = 30


class SurveyOfferNetworks(JointAnalysis):
    section: ClassVar = "survey_offer_networks"
    rank: ClassVar = 70

    networks: Annotated[OneOrMore[Name], Field(min_length=1)] | None = None
    variable: Literal["rate", "state"] = "rate"
    n_repeats: Count = 5
    delays: OneOrMore[Annotated[Number, Field(ge=0)]] = [0.3, 0.4, 0.5, 0.6, 0.7]
    n_restarts: CountOrZero = 10
    offset: bool = False

    def problems(self, subjects: list[str], networks: list[str]) -> list[str]:
        if not networks:
            return ["It needs networks. Add a [[networks]] section with the juice or order task."]
        absent = [name for name in self.networks or () if name not in networks]
        return [str(unknown("network", name, networks)) for name in absent]

    def run(self, materials: Materials) -> Outcome:
        # These compile kernels, which other studies need not wait for.
        from neurodyn.networks.circuits.symmetric import symmetric_circuit
        from neurodyn.networks.offers.survey.survey import survey_offer_networks

        settings = self.model_dump(exclude={"name", "networks"}) | {"seed": materials.seed}
        surveys = {}
        for name in self.networks or materials.networks:
            ensemble = materials.networks[name]
            try:
                surveys[name] = cached(
                    f"Survey of {name}", survey_offer_networks, ensemble, **settings
                )
            except NeurodynError as error:
                raise NeurodynError(f'Networks "{name}": {error}') from error
        results, exhibits = dict(surveys), [_table(surveys), *_activity_panels(surveys)]
        if self.n_restarts:
            results["symmetric circuit"] = symmetric_circuit()
            exhibits += _circuit_panels(surveys, results["symmetric circuit"])
        exhibits += _later_panels(surveys, bool(self.delays))
        return Outcome(results, list(_scores(surveys)), exhibits)

    def methods(self) -> Method:
        text = (
            "Following Gu et al. (2025), each network ran on every pair of 5 amounts of juice A "
            "and 9 of juice B but the empty one, in both orders and mappings, with "
            f"{self.n_repeats} repeats. Values came from its own indifference point, by logistic "
            f"regression with an order term. From the units' {self.variable}s we decoded the "
            "chosen juice, order and side every 50 ms (shrinkage LDA, 5-fold "
            "cross-validation), and correlated across units the tuning to offer 1 in the last 200 "
            "ms of phase 1 with the ROC area for the choice in the last 200 ms of phase 2. "
            "Regression weights of the two values in those windows were correlated on the "
            "cross-shaped subset of the offers. "
            "Principal components, the flow without offers and its slow points, the angle between "
            "the juices' axes and the rotation index were taken on the state, over both phases."
        )
        if self.n_restarts:
            text += (
                f" A circuit of two nodes, with{'' if self.offset else 'out'} an offset, was "
                f"fitted to the state up to the mapping cue, by L-BFGS from {self.n_restarts} "
                "random starts. The best on 80% of the trials was scored on the others."
            )
        if self.delays:
            seconds = series(f"{delay:g}" for delay in self.delays)
            text += f" Order bias was measured with each delay set in turn to {seconds} s."
        return Method(text, (GU,))


def _scores(surveys: Surveys) -> Iterator[Score]:
    for name, survey in surveys.items():
        for measure, (values, *_) in measures(survey).items():
            if values.dtype == bool:
                yield Score(name, "share of networks", measure, float(values.mean()))
            else:
                yield Score(name, "median", measure, float(pd.Series(values).median()))
        for other, (r, p_value, _) in inhibition_correlations(survey).items():
            yield Score(name, "across networks", f"r_inhibition_{other}", r, p_value=p_value)


def _table(surveys: Surveys) -> Table:
    rows: dict[str, dict[str, str]] = {}
    for name, survey in surveys.items():
        for measure, found in measures(survey).items():
            row = rows.setdefault(measure, {"Measure": measure.replace("_", " ")})
            row[name] = _described(found.values)
            row[f"Gu et al., {survey.attrs['kind']}"] = getattr(found, survey.attrs["kind"])
    caption = (
        "The median over networks with their range, or how many networks have the property. "
        "Angles are in degrees."
    )
    return Table.of(pd.DataFrame(list(rows.values())), "The networks beside the paper's", caption)


def _described(values: np.ndarray) -> str:
    if values.dtype == bool:
        return f"{values.sum()} of {len(values)}"
    known = pd.Series(values).dropna()
    form = "z.0f" if known.abs().max() > _WHOLE_ABOVE else "z.2f"
    text = f"{known.median():{form}} ({known.min():{form}} to {known.max():{form}})"
    return text if len(known) == len(values) else f"{text}, of {len(known)}"


def _activity_panels(surveys: Surveys) -> Iterator[Exhibit]:
    yield Panel.of(
        offer_survey.plot_choices(surveys),
        "Choices and their frames of reference (Figure 1)",
        "Left: the first network's choices and curve, over the other networks' in grey. Middle: "
        "decoding of each kind of choice, which offer 1 alone predicts in part. Right: the angle "
        "between that choice's axis and the readout. Both give the median and quartiles of the "
        "networks. The offers are shaded grey, and the time from the mapping cue to go blue.",
    )
    for name, survey in surveys.items():
        yield Panel.of(
            offer_survey.plot_units(survey),
            f"Single units of {name} (Figure {2 if survey.attrs['kind'] == 'juice' else 3})",
            "The first network's unit with the strongest encoding: by its first offer, darker for "
            "more, and by the usual choice between each pair of offers. Right: encoding at the end "
            "of phase 1 against choice preference at the end of phase 2, for that network's units, "
            "and their correlation in every network.",
        )
    yield Panel.of(
        offer_survey.plot_planes(surveys),
        "States and their flow (Figure 4)",
        "The first network's mean state for each pair of offers and order. Arrows are the flow "
        "without offers. Orange is juice A and blue juice B, darker for more. Fixed and slow "
        "points are projected into the plane, and those beyond its edges are not shown. Each "
        "axis gives its share of the variance.",
    )
    yield Panel.of(
        offer_survey.plot_geometry(surveys),
        "Geometry of every network (Figure 4c, f and i)",
        "On the state, in phases 1 and 2. The first network is ringed, and bars are medians.",
    )


def _circuit_panels(surveys: Surveys, symmetric: xr.Dataset) -> Iterator[Exhibit]:
    for name, survey in surveys.items():
        yield Panel.of(
            offer_circuits.plot_example_circuit(survey),
            f"Latent circuit of {name} (Figure {5 if survey.attrs['kind'] == 'juice' else 6})",
            "Of the first network. Arrows excite and bars inhibit. Below them, the network's "
            "states on the nodes' axes, in the circuit's flow. Right: trials with A first, "
            "darker for more, then half the most of B, dashed where the network mostly chose B.",
        )
    yield Panel.of(
        offer_circuits.plot_all_circuits(surveys),
        "Every network's circuit",
        "Node 1 is the one that juice A excites more. Mutual inhibition lies at the lower left, "
        "and feedforward excitation with feedback inhibition at the lower right. Circuits with a "
        "held-out R² of 0 or less appear only in the last panel.",
    )
    if any(survey["circuit_inhibition"].notnull().any() for survey in surveys.values()):
        found = [
            f" In {name}, inhibition and {other.replace('_', ' ')} have r = {r:.2f} "
            f"(p = {p_value:.2g}, n = {count})."
            for name, survey in surveys.items()
            for other, (r, p_value, count) in inhibition_correlations(survey).items()
        ]
        yield Panel.of(
            offer_circuits.plot_inhibition(surveys, symmetric),
            "Mutual inhibition in the juice task",
            f"A dot for each circuit that has a node for each juice.{''.join(found)}",
        )
        yield Panel.of(
            circuits.plot_symmetric(symmetric),
            "The symmetric circuit",
            "Mutual inhibition favours the first offer, and input inhibition the second.",
        )


def _later_panels(surveys: Surveys, delays: bool) -> Iterator[Exhibit]:
    yield Panel.of(
        offer_survey.plot_weights(surveys),
        "Correlations of regression weights (Figure 7)",
        "On the cross-shaped offers, with both orders pooled: the first network's units, and the "
        "correlation in every network.",
    )
    yield Panel.of(
        offer_survey.plot_poolings(surveys),
        "The same correlations, by order",
        "Weights are fitted to all trials, averaged over fits to each order, or fitted to one.",
    )
    if delays:
        yield Panel.of(
            offer_survey.plot_delays(surveys),
            "Order bias under changed delays",
            "The median and quartiles of the networks, which were not trained again.",
        )
