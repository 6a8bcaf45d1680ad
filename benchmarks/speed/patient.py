"""A whole patient: an LDS and DTW templates, leaving out one trial at a time."""

from collections.abc import Iterator
from functools import partial

import neurodyn as nd
from benchmarks.speed.harness import Case, Run
from benchmarks.speed.inputs import N_LATENTS, patient


def cases() -> Iterator[Case]:
    activity = patient()
    models = {"reducer": nd.LDS(N_LATENTS), "classifier": nd.TemplateClassifier("dtw")}
    for count in (0, 1000):
        decode = partial(nd.decode, label="choice", cv="loo", n_permutations=count, **models)
        run = Run(partial(decode, activity), warm_up=partial(decode, activity[:12]))
        yield Case(f"A whole patient, {count:,} permutations", run, repeats=1)
