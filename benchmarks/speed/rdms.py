"""The RDMs of an ensemble and their comparison with one other, beside rsatoolbox."""

from collections.abc import Iterator

import numpy as np

import neurodyn as nd
from benchmarks.speed.harness import Case, Peer, Run, each_thread_count, relative_difference
from benchmarks.speed.inputs import networks


def cases() -> Iterator[Case]:
    import rsatoolbox

    ensemble = networks()
    labels = {"cue": ensemble["cue"].values}
    datasets = [
        rsatoolbox.data.Dataset(own, obs_descriptors=labels) for own in ensemble.values[..., 0]
    ]
    our_reference = nd.rdm(ensemble[0], "cue")
    reference = rsatoolbox.rdm.calc_rdm(datasets[0], "correlation", "cue")

    def with_rsatoolbox() -> np.ndarray:
        rdms = rsatoolbox.rdm.calc_rdm(datasets, "correlation", "cue")
        return rsatoolbox.rdm.compare(rdms, reference, "spearman")[:, 0]

    runs = each_thread_count(with_rsatoolbox)
    yield Case(
        "RDMs and their Spearman comparison: 1,000 networks × 200 trials × 50 units, 40 conditions",
        Run(lambda: nd.compare_rdms(nd.rdm(ensemble, "cue"), our_reference)),
        [Peer("rsatoolbox", runs, relative_difference, 1e-9, "in correlation", must=10, goal=50)],
    )
