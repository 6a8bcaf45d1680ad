"""Settings as pieces of English."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def series(items: Any, last: str = "and") -> str:
    """For example "a, b and c". One value stands for itself."""
    several = isinstance(items, Iterable) and not isinstance(items, str)
    words = [str(item) for item in items] if several else [str(items)]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def span(window: Sequence[float]) -> str:
    """For example "-1 to 0 s"."""
    return f"{window[0]:g} to {window[1]:g} s"


def selection(keep: Mapping[str, Any] | None, exclude: Mapping[str, Any] | None) -> str:
    """A sentence on which trials count, or nothing if all do."""

    def rules(given: Mapping[str, Any], joint: str) -> str:
        return series((f"{name} was {series(own, 'or')}" for name, own in given.items()), joint)

    sentences = [f"Only trials in which {rules(keep, 'and')} were used."] if keep else []
    sentences += [f"Trials in which {rules(exclude, 'or')} were left out."] if exclude else []
    return " ".join(sentences)


def folds(cv: Any) -> str:
    """The kind of cross-validation."""
    return "leave-one-out cross-validation" if cv == "loo" else f"{cv}-fold cross-validation"
