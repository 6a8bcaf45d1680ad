"""`nd.plot`: the figure that belongs to a result."""

import inspect
from typing import Any

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.estimator import Estimator
from neurodyn.core.files import modules_of
from neurodyn.core.history import logs_of


def plot(result: Any) -> Any:
    """Draw a result, as a matplotlib Figure that a notebook shows and ``savefig`` writes."""
    figures: dict[Any, Any] = {}
    for module in modules_of("neurodyn.report.figures"):
        figures |= getattr(module, "FIGURES", {})
    if isinstance(result, Estimator) and hasattr(result, "summary"):
        result = result.summary()
    history = logs_of(result)["history"]
    step = history[-1].get("step") if history and isinstance(history[-1], dict) else None
    if step not in figures:
        raise NeurodynError(
            f"There is no figure for this {type(result).__name__}. "
            f"nd.plot draws the results of: {listing(sorted(figures), 99)}."
        )
    shows_all = getattr(inspect.getmodule(figures[step]), "SHOWS_ALL_MODELS", False)
    if "model" in result.dims and not shows_all:
        raise NeurodynError("A figure shows one model. Choose it with result.isel(model=0).")
    return figures[step](result)
