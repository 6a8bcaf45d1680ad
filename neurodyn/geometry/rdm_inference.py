"""Intervals and tests for the similarity of RDMs."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import observed_mean
from neurodyn.core.errors import NeurodynError, check_count, check_option
from neurodyn.core.history import with_note, with_step
from neurodyn.core.progress import track
from neurodyn.geometry.noise_ceiling import ceiling_bounds
from neurodyn.geometry.rdm_comparison import side_by_side, with_remarks
from neurodyn.geometry.rdm_input import Rdms, as_rdms, matched, stacked
from neurodyn.geometry.rdm_models import label_models
from neurodyn.geometry.rdm_similarity import METHODS, similarity, upper_triangle

_FEW_CONDITIONS = 8


def evaluate_rdms(
    data: Any,
    candidates: Any = None,
    *,
    categorical: str | Sequence[str] = (),
    graded: str | Sequence[str] = (),
    method: str = "spearman",
    generalize: str = "both",
    n_bootstrap: int = 1000,
    n_permutations: int = 999,
    seed: int = 0,
) -> xr.Dataset:
    """Score candidate RDMs against the data's, with 95% intervals and permutation tests.

    Parameters
    ----------
    data
        One RDM, or one per subject as `nd.noise_ceiling` takes them. Their scores are averaged.
    candidates
        One RDM, or a mapping from name to RDM, in any form that `nd.compare_rdms` takes.
    categorical, graded
        Labels from which to build further candidates: ``"same <label>"`` is 0 for conditions that
        share the label and 1 otherwise; ``"similar <label>"`` is the size of their difference.
    generalize
        What the intervals treat as a sample: ``"conditions"``, ``"both"`` conditions and any
        subjects (each by the bootstrap), or ``"subjects"`` alone (by Student's t).
    n_permutations
        How many shuffles of the candidates' conditions make up the null distribution.

    Returns
    -------
    Along ``candidate``: ``similarity`` with ``similarity_low`` and ``similarity_high``; the
    one-sided ``p_value``, corrected over any ``time``, and ``p_uncorrected``; ``chance``, the
    null's mean; ``threshold``, its corrected 95% point; and ``n_pairs``. Against each
    ``other_candidate``: ``difference`` with ``difference_low`` and ``difference_high``. With
    several subjects: ``subject_similarity``, ``ceiling_lower`` and ``ceiling_upper``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> size = np.arange(10.0)
    >>> activity = nd.from_array(size[:, None, None] ** 1.1, sfreq=10, size=size)
    >>> result = evaluate_rdms(nd.rdm(activity, "size", metric="euclidean"), graded="size")
    >>> result["candidate"].item(), result["p_value"].item()
    ('similar size', 0.001)
    """
    check_option("method", method, METHODS)
    check_option("generalize", generalize, ("both", "conditions", "subjects"))
    check_count("n_bootstrap", n_bootstrap, 0)
    check_count("n_permutations", n_permutations, 0)
    source = as_rdms(data, "subject")
    both = matched([source, _candidates(candidates, label_models(source, categorical, graded))])
    first, second, dims, coords = side_by_side(*both)
    if "subject" in dims:
        first, second = (np.moveaxis(side, dims.index("subject"), 0) for side in (first, second))
        dims.remove("subject")
    else:
        first, second = first[None], second[None]
    vectors = upper_triangle(first)
    each, n_pairs = similarity(vectors, upper_triangle(second), method)
    observed = observed_mean(each, 0)[0]

    interval: Callable[[np.ndarray], np.ndarray]
    if generalize == "subjects":
        draws, interval = each, _student_interval
        if len(each) < 2:
            raise NeurodynError('generalize="subjects" needs the RDMs of two subjects or more.')
    else:
        rng, interval = random_stream(seed, "rdm bootstrap"), _percentile_interval
        draws = np.empty((n_bootstrap, *observed.shape))
        for draw in track(range(n_bootstrap), "Bootstrap"):
            draws[draw] = _resampled(first, second, method, generalize == "both", rng)
    tests = _permutation_test(
        vectors, second, observed, "time" in dims, method, n_permutations, seed
    )
    found = {"similarity": observed, "n_pairs": n_pairs.min(axis=0), **tests}
    found["similarity_low"], found["similarity_high"] = np.clip(interval(draws), -1, 1)
    result = xr.Dataset({name: (dims, values) for name, values in found.items()}, coords)
    result = result.assign(_differences(result["similarity"], draws, interval))
    if len(vectors) > 1:
        result["subject_similarity"] = (["subject", *dims], each)
        shown = [dim for dim in dims if dim in both[0].matrices.dims]
        bounds = ceiling_bounds(
            vectors.reshape(len(vectors), *(result.sizes[dim] for dim in shown), -1), method
        )
        result = result.assign(ceiling_lower=(shown, bounds[0]), ceiling_upper=(shown, bounds[1]))
    result = with_remarks(result, both, each, n_pairs)
    if n_bootstrap and generalize != "subjects" and first.shape[-1] < _FEW_CONDITIONS:
        note = f"With {first.shape[-1]} conditions to resample, the RDM intervals are rough."
        result = with_note(result, note)
    settings = {"method": method, "generalize": generalize, "n_bootstrap": n_bootstrap}
    return with_step(result, "evaluate_rdms", **settings, n_permutations=n_permutations, seed=seed)


def _candidates(given: Any, from_labels: dict[str, Rdms]) -> Rdms:
    if given is None and not from_labels:
        raise NeurodynError("Give candidate RDMs, or labels as categorical= or graded=.")
    if given is None or isinstance(given, Mapping):
        own = {name: as_rdms(item, "rdm") for name, item in (given or {}).items()}
        return stacked(from_labels | own, "candidate")
    rdms = as_rdms(given, "candidate")
    if "candidate" not in rdms.matrices.dims:
        return stacked(from_labels | {"candidate": rdms}, "candidate")
    if from_labels:
        raise NeurodynError("Beside models from labels, give the candidates as a mapping by name.")
    return rdms


def _pairs_of(matrices: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """The distances among these conditions, but not between a condition and its own copy."""
    rows, columns = (conditions[places] for places in np.triu_indices(len(conditions), 1))
    return matrices[..., rows[rows != columns], columns[rows != columns]]


def _resampled(
    first: np.ndarray, second: np.ndarray, method: str, subjects: bool, rng: np.random.Generator
) -> Any:
    conditions = rng.integers(first.shape[-1], size=first.shape[-1:])
    if len(set(conditions)) < 3:
        return np.nan
    each, _ = similarity(_pairs_of(first, conditions), _pairs_of(second, conditions), method)
    return observed_mean(each[rng.integers(len(each), size=len(each))] if subjects else each, 0)[0]


def _quantiles(draws: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    if not len(draws):
        return np.full((len(shares), *draws.shape[1:]), np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return (np.nanquantile if np.isnan(draws).any() else np.quantile)(draws, shares, axis=0)


def _percentile_interval(draws: np.ndarray) -> np.ndarray:
    return _quantiles(draws, (0.025, 0.975))


def _student_interval(scores: np.ndarray) -> np.ndarray:
    from scipy.special import stdtrit

    freedom = (~np.isnan(scores)).sum(axis=0) - 1.0
    freedom = np.where(freedom > 0, freedom, np.nan)
    mean = observed_mean(scores, 0)[0]
    reach = stdtrit(freedom, 0.975) * np.sqrt(observed_mean((scores - mean) ** 2, 0)[0] / freedom)
    return np.array([mean - reach, mean + reach])


def _differences(
    observed: xr.DataArray, draws: np.ndarray, interval: Callable[[np.ndarray], np.ndarray]
) -> dict[str, Any]:
    """Each candidate minus each other one, paired within every draw."""
    axis, dims = observed.dims.index("candidate"), (*observed.dims, "other_candidate")
    others = range(observed.sizes["candidate"])
    low, high = np.stack([interval(draws - draws.take([n], axis + 1)) for n in others], axis=-1)
    difference = np.stack([observed.values - observed.values.take([n], axis) for n in others], -1)
    return {
        "other_candidate": observed["candidate"].values,
        "difference": (dims, difference),
        "difference_low": (dims, low),
        "difference_high": (dims, high),
    }


def _permutation_test(
    vectors: np.ndarray,
    candidates: np.ndarray,
    observed: np.ndarray,
    over_time: bool,
    method: str,
    count: int,
    seed: int,
) -> dict[str, np.ndarray]:
    """Distances that share a condition are not independent, so whole conditions are shuffled."""
    rng = random_stream(seed, "rdm permutations")
    null = np.empty((count, *observed.shape))
    for draw in track(range(count), "Permutations"):
        shuffled = _pairs_of(candidates, rng.permutation(candidates.shape[-1]))
        null[draw] = observed_mean(similarity(vectors, shuffled, method)[0], 0)[0]
    peaks = np.fmax.reduce(null, axis=-1, keepdims=True) if over_time else null
    untested = np.where(np.isnan(observed) | (count == 0), np.nan, 0)

    def p_value(scores: np.ndarray) -> np.ndarray:
        reached = (scores >= observed - 1e-12).sum(axis=0)
        return (1 + reached) / (1 + (~np.isnan(scores)).sum(axis=0)) + untested

    return {
        "p_value": p_value(peaks),
        "p_uncorrected": p_value(null),
        "chance": observed_mean(null, 0)[0] if count else untested,
        "threshold": _quantiles(peaks, [0.95])[0] + untested,
    }
