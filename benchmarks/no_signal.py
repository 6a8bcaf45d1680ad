"""How every decoder scores on 200 simulated data sets that hold no signal."""

import numpy as np
import pandas as pd
from scipy import signal

import neurodyn as nd
from neurodyn.core.progress import track
from neurodyn.decoding.decode import decode_with_each

CLASSIFIERS = {"ED": nd.TemplateClassifier(), "DTW": nd.TemplateClassifier("dtw"), "LDA": nd.LDA()}


def scores(counts: tuple[int, int], seed: int) -> list[dict[str, object]]:
    noise = np.random.default_rng([seed, *counts]).standard_normal((sum(counts), 12, 20))
    values = signal.lfilter([1], [1, -0.6], noise)
    activity = nd.from_array(values, sfreq=20, choice=np.repeat(["a", "b"], counts))
    rows = []
    for reducer, names in ((nd.PCA(4), ("ED", "DTW", "LDA")), (nd.LDS(4), ("ED", "DTW"))):
        results = decode_with_each(
            activity,
            "choice",
            reducer=reducer,
            classifiers=[CLASSIFIERS[name] for name in names],
            cv=5,
            scale=True,
            groups=None,
            n_permutations=199,
            seed=seed,
        )
        rows += [
            {
                "trials": f"{counts[0]}:{counts[1]}",
                "method": f"{type(reducer).__name__}+{name}",
                "accuracy": result["accuracy"].item(),
                "recall a": result["recall"][0].item(),
                "recall b": result["recall"][1].item(),
                "p <= 0.05": result["p_value"].item() <= 0.05,
                "interval holds 0.5": bool(
                    result["accuracy_low"] <= 0.5 <= result["accuracy_high"]
                ),
            }
            for name, result in zip(names, results, strict=True)
        ]
    return rows


if __name__ == "__main__":
    cases = [(counts, seed) for counts in ((40, 40), (60, 20)) for seed in range(200)]
    table = pd.DataFrame([row for case in track(cases, "Data sets") for row in scores(*case)])
    print(table.groupby(["trials", "method"], sort=False).mean().round(3).to_string())
