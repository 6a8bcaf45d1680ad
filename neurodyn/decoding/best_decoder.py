"""The best of several decoders, without the optimism of choosing it by its own score."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.features import per_model
from neurodyn.core.history import with_step
from neurodyn.core.parallel import spread
from neurodyn.decoding.leaks import leak_warnings
from neurodyn.decoding.nested import Design, HeldOut, held_out


@per_model
def choose_decoder(
    activity: Any,
    label: Any,
    decoders: Mapping[str, tuple[Any, Any]],
    *,
    cv: Any = 5,
    scale: bool = True,
    groups: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Decode with whichever decoder does best within each fold's training trials.

    Parameters
    ----------
    decoders
        ``{name: (reducer, classifier)}``. Those that hold the same reducer object share its fits.
    cv, scale, groups, seed
        As in `decode`, whose folds these are.

    Returns
    -------
    ``nested_accuracy`` with its 95% interval, and what was ``chosen`` in each fold; each
    decoder's own ``accuracy``; and the highest of those, ``optimistic_accuracy``, with its
    ``optimistic_choice``.
    """
    pairs = decoders.values() if isinstance(decoders, Mapping) else []
    if not pairs or not all(isinstance(own, tuple | list) and len(own) == 2 for own in pairs):
        raise NeurodynError(
            'Give decoders as {name: (reducer, classifier)}, such as {"LDA": (None, nd.LDA())}.'
        )
    design = Design.of(activity, label, cv, groups, seed)
    notes = leak_warnings(activity, design.folds.of_trial)
    families: dict[int, list[str]] = {}
    for name, (reducer, _) in decoders.items():
        families.setdefault(id(reducer), []).append(name)
    jobs = [[decoders[name] for name in family] for family in families.values()]
    found = list(spread(partial(_family, activity, design, scale), jobs, "Choosing a decoder"))
    names, done = np.array(list(decoders)), [name for own in families.values() for name in own]
    order = [done.index(name) for name in decoders]
    predicted = np.concatenate([own.predicted for own in found])[order]
    chosen = np.concatenate([own.inner_accuracy for own in found])[order].argmax(axis=0)
    accuracy = design.accuracy(predicted)
    variables = {
        **design.scored("nested_accuracy", design.of_choices(predicted, chosen)),
        "chosen": ("fold", names[chosen]),
        "accuracy": ("decoder", accuracy),
        "optimistic_accuracy": accuracy.max(),
        "optimistic_choice": names[accuracy.argmax()],
    }
    notes += [note for own in found for note in own.notes]
    result = design.result(variables, {"decoder": names}, activity, notes)
    settings = {"cv": cv, "scale": scale, "groups": groups, "seed": seed}
    return with_step(result, "choose_decoder", label=label, decoders=decoders, **settings)


def _family(
    activity: xr.DataArray, design: Design, scale: bool, pairs: list[tuple[Any, Any]]
) -> HeldOut:
    classifiers = [classifier for _, classifier in pairs]
    return held_out(activity, design, pairs[0][0], classifiers, scale=scale, inner=True)
