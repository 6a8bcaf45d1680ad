"""A latent circuit of real neurons from separate sessions, and of the same with shuffled offers.

    python benchmarks/latent_circuit_neurons.py FOLDER

FOLDER holds the 161 orbitofrontal neurons of Shi, Ballesta and Padoa-Schioppa 2022 (eLife
11:e75910), from github.com/PadoaSchioppaLab/2022_eLife_choicebias.
"""

import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

import neurodyn as nd

PULSES = {
    juice: [(f"{juice}1", (0.1, 0.6)), (f"{juice}2", ("offer2", 0.1, 0.6))] for juice in "AB"
} | {"any offer": [(1, (0.1, 0.6)), (1, ("offer2", 0.1, 0.6))]}


def with_amounts(rates: xr.DataArray, order: np.ndarray) -> xr.DataArray:
    """Each juice's amount in each offer, in quarters of the session's largest."""
    labels = {}
    for juice, name in (("A", "q_a"), ("B", "q_b")):
        amount = np.round(4 * rates[name].values / rates[name].values.max()) / 4
        first = rates["first"].values == juice
        labels |= {f"{juice}1": amount * first, f"{juice}2": amount * ~first}
    return rates.assign_coords({name: ("trial", own[order]) for name, own in labels.items()})


def main(folder: Path) -> None:
    neurons = {
        path.stem: nd.firing_rate(
            nd.read(path, layout="ofc-juice"), "offer1", (-0.2, 2.2), width=0.1, step=0.1
        )
        for path in sorted(folder.glob("*.mat"))
    }
    shuffled = np.random.default_rng(0).permutation
    for name, order in (("real offers", np.arange), ("shuffled offers", shuffled)):
        sessions = {key: with_amounts(own, order(len(own))) for key, own in neurons.items()}
        start = time.process_time()
        circuit = nd.LatentCircuit(2, offset=True, n_restarts=4).fit(sessions, PULSES)
        print(f"{name}: {time.process_time() - start:.0f} s of CPU time")
        print(f"R² held out {circuit.r_squared_:.4f}, by restart", circuit.restart_r_squared_)
        print(circuit.recurrent_.round(2), circuit.input_weights_.round(1), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
