"""The ``[[time_frequency]]`` section: multitaper maps, as a check of quality."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError
from neurodyn.pipelines.analyses.base import Analysis, Outcome, Results
from neurodyn.pipelines.sections import Count, Positive, Range
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.time_frequency import time_frequency
from neurodyn.report.content import Exhibit, Method, Panel, Table
from neurodyn.report.figures.time_frequency import change_in_decibels, plot_time_frequency


class TimeFrequency(Analysis):
    section: ClassVar = "time_frequency"
    rank: ClassVar = 5
    checks_quality: ClassVar = True

    by: str | Literal[False] = "region"
    width: Positive = 0.5
    step: Positive = 0.1
    n_tapers: Count = 3
    frequencies: Range | None = None

    def run(self, subject: Subject, seed: int) -> Outcome:
        if subject.voltage is None:
            raise NeurodynError(
                "This analysis needs one session of voltage, which the subject lacks."
            )
        voltage = self.activity(replace(subject, sessions={subject.name: subject.voltage()}))
        settings = self.model_dump(include={"width", "step", "n_tapers", "frequencies"})
        power = time_frequency(voltage, by=self.by or None, **settings)
        caption = (
            f"Multitaper power of the cleaned voltage, averaged over {voltage.sizes['trial']} "
            "trials and over channels. A stripe across all frequencies suggests an artefact that "
            "cleaning missed; one along a single frequency, interference that comes and goes."
        )
        check = Panel.of(plot_time_frequency(power), "Time-frequency maps", caption)
        return Outcome({"power": power}, checks=[check])

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        rows = []
        for name, own in results.items():
            power: Any = own["power"]
            change = change_in_decibels(power)
            peak = change[np.unravel_index(abs(change).fillna(0).values.argmax(), change.shape)]
            rows.append([name, peak.item(), *(peak[dim].item() for dim in change.dims)])
        columns = ["Subject", "Change (dB)", "Where", "Frequency (Hz)", "Time (s)"]
        caption = (
            "Where each subject's power departs most from its median over time. Look at the maps "
            "of those that stand out."
        )
        table = Table.of(pd.DataFrame(rows, columns=columns), "Largest changes in power", caption)
        return [table] if len(rows) > 1 else []

    def methods(self) -> Method:
        return self.write_up(
            f"To check for artefacts, the cleaned voltage's power was estimated with "
            f"{self.n_tapers} Slepian (DPSS) tapers in windows of {self.width:g} s, every "
            f"{self.step:g} s, and averaged over trials and over "
            + (f"the channels of each {self.by}." if self.by else "all channels.")
        )
